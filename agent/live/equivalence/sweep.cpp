#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "agent/live/equivalence/plan.hpp"
#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

constexpr int kSteeredPasses = 2;

// Visits blocks of ever fewer bits, and skips each that has had a probe already.
class Sweeping : public Stage {
 public:
  Sweeping(PacketChooser& chooser, Tried& tried, Pass pass, Random random)
      : Stage(fmt::format("sweep of {}, pass {}", pass.sweep.field, pass.number + 1)),
        chooser_(chooser),
        space_(chooser.space()),
        tried_(tried),
        pass_(std::move(pass)),
        random_(random),
        field_(space_.schema().find(pass_.sweep.field).value()),
        transport_(chooser.transport_field()),
        finest_(free_bits(space_.schema().fields[field_].header, pass_.sweep.resolution)),
        entries_(pass_.sweep.each_switch ? space_.entries() : 1),
        bits_(finest_),
        cells_(cells_of(space_.domain(field_).values(), finest_)) {
    if (transport_ == field_) transport_.reset();
    for (Unsigned cells = cells_.last(); cells > 4 && bits_ < 126; cells >>= 1) ++bits_;
    begin_level();
  }

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    while (batch.size() < count && (pass_.most_routed == 0 || given_ < pass_.most_routed)) {
      if (visited_ == cell_count()) {
        if (bits_ == finest_) return;
        --bits_;
        begin_level();
      }
      const std::uint64_t first = visited_++ + static_cast<std::uint64_t>(pass_.number);
      cell_ = (cell_ + step_) % cell_count();
      for (std::size_t i = 0; i < entries_; ++i) visit((first + i) % space_.entries(), batch);
    }
  }

  bool must_be_whole() const override { return pass_.most_routed == 0; }

  // As if the rest were skipped as often as in the last blocks.
  double left() const override {
    const auto all = static_cast<double>(pass_.sweep.cells * entries_);
    const auto given = static_cast<double>(given_);
    if (pass_.most_routed > 0)
      return std::max(0.0, std::min(all, static_cast<double>(pass_.most_routed)) - given) / 2;
    if (bits_ > finest_ || visited_ == 0) return std::max(0.0, all - given);
    const double done = static_cast<double>(visited_) / static_cast<double>(cell_count());
    return static_cast<double>(given_ - given_before_) / done * (1 - done);
  }

 private:
  std::uint64_t cell_count() const { return static_cast<std::uint64_t>(cells_.last()) + 1; }

  void begin_level() {
    cells_ = cells_of(space_.domain(field_).values(), bits_);
    step_ = spreading_step(cell_count());
    visited_ = cell_ = 0;
    given_before_ = given_;
  }

  // The lane in which the block still lacks this pass's probe.
  std::optional<int> open_side(std::size_t entry, Value value) const {
    const auto has = [&](int side) {
      return tried_.has(tried_.sweep_lane(field_, entry, side), value, bits_);
    };
    if (!transport_ || pass_.number >= kSteeredPasses) {
      return has(pass_.number) ? std::nullopt : std::optional(pass_.number);
    }
    const bool tcp = has(0);
    const bool udp = has(1);
    if (pass_.number == 0 ? tcp || udp : tcp && udp) return std::nullopt;
    return tcp ? 1 : udp ? 0 : static_cast<int>((visited_ + entry) % 2);
  }

  void visit(std::size_t entry, std::vector<Packet>& batch) {
    const auto lo = static_cast<Value>(static_cast<Unsigned>(cells_.at(cell_)) << bits_);
    std::optional<int> side = open_side(entry, lo);
    if (!side) return;
    Packet packet = space_.draw(random_, entry);
    const Value value =
        space_.domain(field_).draw(random_, {lo, advance(lo, (Unsigned{1} << bits_) - 1)});
    packet[field_] = value;
    const Domain& ports = space_.domain(entry, space_.port_field());
    const std::uint64_t turn =
        mixed(0, value >> finest_) + static_cast<std::uint64_t>(pass_.number);
    packet[space_.port_field()] = ports.at(turn % (ports.last() + 1));
    if (pass_.number < kSteeredPasses) {
      if (transport_) packet[*transport_] = kTransports.at(static_cast<std::size_t>(*side));
      if (!steer(packet)) {
        if (pass_.most_routed > 0) return;
        steer_as_nearby(packet);
      }
      if (transport_) side = tried_.side_of(packet).value_or(*side);
    }
    tried_.add(tried_.sweep_lane(field_, entry, *side), value, finest_);
    batch.push_back(std::move(packet));
    ++given_;
  }

  // Frees the port, and then in the first pass the protocol, if nothing is delivered without.
  bool steer(Packet& packet) {
    if (field_ == space_.varied()[0] && chooser_.nearest_routed(packet) != packet[field_])
      return false;
    tried_.prefer_untried(packet, field_, random_);
    return steer_others(packet, {field_});
  }

  bool steer_others(Packet& packet, absl::InlinedVector<FieldId, 3> pinned) {
    const std::size_t fewest = pinned.size() + (transport_ && pass_.number > 0 ? 1 : 0);
    if (transport_) pinned.push_back(*transport_);
    pinned.push_back(space_.port_field());
    for (;; pinned.pop_back()) {
      // Steering looks only one field ahead, so it can fail where another try would not.
      for (int attempt = 0; attempt < 2; ++attempt) {
        Packet steered = packet;
        if (attempt > 0) redraw(steered, pinned);
        if (!chooser_.steer(steered, pinned, random_)) continue;
        packet = std::move(steered);
        return true;
      }
      if (pinned.size() == fewest) return false;
    }
  }

  void redraw(Packet& packet, std::span<const FieldId> pinned) {
    const Packet other = space_.draw(random_, space_.entry_of(packet));
    for (const FieldId field : space_.varied()) {
      if (std::ranges::find(pinned, field) == pinned.end()) packet[field] = other[field];
    }
  }

  // All seems to be dropped here. If something is not, it shows with values that pass nearby.
  void steer_as_nearby(Packet& packet) {
    const Value value = packet[field_];
    if (field_ != space_.varied()[0]) {
      steer_others(packet, {});
    } else if (const std::optional<Value> routed = chooser_.nearest_routed(packet)) {
      packet[field_] = *routed;
      steer_others(packet, {field_});
    }
    packet[field_] = value;
  }

  PacketChooser& chooser_;
  const Space& space_;
  Tried& tried_;
  Pass pass_;
  Random random_;
  FieldId field_;
  std::optional<FieldId> transport_;
  int finest_;
  std::size_t entries_;  // That each block is tried from.
  int bits_;
  Domain cells_;
  std::uint64_t step_ = 1;
  std::uint64_t cell_ = 0;
  std::uint64_t visited_ = 0;
  std::uint64_t given_ = 0;
  std::uint64_t given_before_ = 0;  // This level.
};

}  // namespace

std::unique_ptr<Stage> sweep_field(PacketChooser& chooser, Tried& tried, Pass pass, Random random) {
  return std::make_unique<Sweeping>(chooser, tried, std::move(pass), random);
}

}  // namespace nkprobe
