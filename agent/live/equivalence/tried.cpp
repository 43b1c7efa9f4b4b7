#include "agent/live/equivalence/tried.hpp"

#include <algorithm>

namespace nkprobe {
namespace {

constexpr int kTriesForUntried = 6;

std::uint64_t word_of(Tried::Lane lane, Value value, int bits) {
  return mixed(mixed(lane, bits), value >> bits >> 6);
}

std::uint64_t bit_of(Value value, int bits) { return std::uint64_t{1} << (value >> bits & 63); }

}  // namespace

Tried::Tried(PacketChooser& chooser, const Plan& plan)
    : chooser_(chooser), transport_(chooser.transport_field()) {
  const Schema& schema = chooser.space().schema();
  for (const Sweep& sweep : plan.sweeps) {
    const FieldId field = schema.find(sweep.field).value();
    swept_.push_back(
        {field, free_bits(schema.fields[field].header, sweep.resolution), sweep.each_switch});
  }
}

bool Tried::has(Lane lane, Value value, int bits) const {
  const auto word = words_.find(word_of(lane, value, bits));
  return word != words_.end() && (word->second & bit_of(value, bits)) != 0;
}

void Tried::add(Lane lane, Value value, int bits) {
  for (; bits < 128; ++bits) {
    std::uint64_t& word = words_[word_of(lane, value, bits)];
    if ((word & bit_of(value, bits)) != 0) return;
    word |= bit_of(value, bits);
  }
}

Tried::Lane Tried::sweep_lane(FieldId field, std::size_t entry, int side) const {
  const auto swept = std::ranges::find(swept_, field, &Swept::field);
  if (swept != swept_.end() && !swept->each_switch) entry = 0;
  return mixed(0, Value{entry} << 32 | Value{field} << 8 | side);
}

std::optional<int> Tried::side_of(const Packet& packet) const {
  if (!transport_ || packet[*transport_] == kTransports[0]) return 0;
  return packet[*transport_] == kTransports[1] ? std::optional(1) : std::nullopt;
}

void Tried::add_if_delivered(const Packet& packet) {
  const std::optional<int> side = side_of(packet);
  if (!side || !chooser_.sees_delivery(packet)) return;
  const std::size_t entry = chooser_.space().entry_of(packet);
  for (const Swept& swept : swept_) {
    add(sweep_lane(swept.field, entry, *side), packet[swept.field], swept.bits);
  }
}

void Tried::prefer_untried(Packet& packet, FieldId kept, Random& random) const {
  const std::size_t entry = chooser_.space().entry_of(packet);
  for (const Swept& swept : swept_) {
    if (swept.field == kept || swept.field == transport_) continue;
    const Lane lane = sweep_lane(swept.field, entry, side_of(packet).value_or(0));
    for (int i = 0; i < kTriesForUntried && has(lane, packet[swept.field], swept.bits); ++i) {
      packet[swept.field] = chooser_.space().domain(swept.field).draw(random);
    }
  }
}

}  // namespace nkprobe
