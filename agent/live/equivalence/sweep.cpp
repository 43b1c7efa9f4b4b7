#include <array>
#include <numeric>
#include <optional>

#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

constexpr int kSteeredPasses = 2;  // Later ones go where they fall, to find exceptions to drops.

// A step that visits all of `count` cells, spread out from the start. Early probes then sketch the
// whole field, and later ones can be steered.
std::uint64_t spreading_step(std::uint64_t count) {
  auto step = static_cast<std::uint64_t>(static_cast<double>(count) * 0.6180339887) | 1;
  while (std::gcd(step, count) != 1) ++step;
  return step;
}

}  // namespace

void sweep_field(PacketChooser& chooser, const Sweep& sweep, int pass, Random random,
                 const Test& test) {
  const Space& space = chooser.space();
  const FieldId field = space.schema().find(sweep.field).value();
  const FieldId port = space.port_field();
  const int bits = free_bits(space.schema().fields[field].header, sweep.resolution);
  const Domain cells = cells_of(space.domain(field).values(), bits);
  const std::uint64_t step = spreading_step(sweep.cells);
  const auto turn = static_cast<std::uint64_t>(pass);
  std::vector<std::optional<Packet>> last_delivered(space.entries());

  const auto visit = [&](std::uint64_t cell, std::size_t entry) {
    const auto lo = static_cast<Value>(static_cast<Unsigned>(cells.at(cell)) << bits);
    Packet packet = space.draw(random, entry);
    packet[field] = space.domain(field).draw(random, {lo, advance(lo, (Unsigned{1} << bits) - 1)});
    const Domain& ports = space.domain(entry, port);
    packet[port] = ports.at((cell + turn) % (ports.last() + 1));
    if (pass >= kSteeredPasses) return test(packet);

    const Packet drawn = packet;
    if (chooser.steer(packet, std::array{field, port}, random) ||
        chooser.steer(packet, std::array{field}, random)) {
      last_delivered[entry] = packet;
      return test(packet);
    }
    // All seems to be dropped here. If something is not, it shows with values that pass elsewhere.
    packet = last_delivered[entry].value_or(drawn);
    packet[field] = drawn[field];
    packet[port] = drawn[port];
    test(packet);
  };
  for (std::uint64_t i = 0, cell = 0; i < sweep.cells; ++i, cell = (cell + step) % sweep.cells) {
    if (sweep.each_switch) {
      for (std::size_t entry = 0; entry < space.entries(); ++entry) visit(cell, entry);
    } else {
      visit(cell, (i + turn) % space.entries());
    }
  }
}

}  // namespace nkprobe
