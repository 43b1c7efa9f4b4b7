#include "agent/live/membership/neighbourhood.hpp"

#include <algorithm>

namespace nkprobe {

std::vector<Packet> block_around(const Space& space, const Packet& packet, FieldId field,
                                 std::size_t size) {
  const ValueSet& values = space.domain(field).values();
  const auto width = static_cast<Value>(size);
  const Value first = packet[field] & -width;
  const auto wanted =
      static_cast<std::size_t>(std::min<Unsigned>(size - 1, space.domain(field).last())) + 1;
  // A block that the scope cuts short is filled up from the values above it, then from below.
  std::vector<Value> chosen;
  for (auto value = values.ceil(first); value && chosen.size() < wanted;
       value = *value == kMaxValue ? std::nullopt : values.ceil(*value + 1)) {
    chosen.push_back(*value);
  }
  while (chosen.size() < wanted) chosen.insert(chosen.begin(), values.floor(chosen[0] - 1).value());
  std::vector<Packet> block(chosen.size(), packet);
  for (std::size_t i = 0; i < block.size(); ++i) block[i][field] = chosen[i];
  return block;
}

std::optional<Packet> flipped(const Space& space, Packet packet, FieldId field, int bit) {
  packet[field] ^= static_cast<Value>(Unsigned{1} << bit);
  if (!space.contains(packet)) return std::nullopt;
  return packet;
}

bool carries(const Schema& schema, const Packet& packet, FieldId field) {
  const std::optional<FieldId> protocol = schema.find(Header::kIpProto);
  return !protocol || !lacks_field(schema.fields[field].header, packet[*protocol]);
}

}  // namespace nkprobe
