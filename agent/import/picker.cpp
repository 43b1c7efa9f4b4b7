#include "agent/import/picker.hpp"

#include <utility>

#include "learner/netkat/branches.hpp"

namespace nkprobe::imports {

Packet Picker::draw(Spp packets) {
  Packet packet(kPacketKeys);
  for (FieldId field = 0; field < kPacketKeys; ++field) {
    Range range = range_of(static_cast<Key>(field), intent_.device().ipv6);
    if (spps_.field(packets) == field) {
      const std::span<const Run> runs = spps_.runs(packets);
      std::size_t index = random_.below(runs.size());
      while (runs[index].keep == kDrop) index = (index + 1) % runs.size();
      range = span_of(runs, index);
      packets = runs[index].keep;
    }
    packet[field] = advance(range.lo, random_.up_to(distance(range.lo, range.hi)));
  }
  return packet;
}

void Picker::add_corners(Spp packets, const std::vector<Key>& keys, std::vector<Packet>& corners) {
  for (const bool lowest : {true, false}) {
    Spp shared = packets;
    for (const Key key : keys) {
      const ValueSet all = values(packets, key);
      const ValueSet end = ValueSet::of(lowest ? all.lowest() : all.highest());
      if (where(shared, key, end) == kDrop) corners.push_back(draw(std::exchange(shared, packets)));
      shared = where(shared, key, end);
    }
    corners.push_back(draw(shared));
  }
}

ValueSet Picker::values(Spp packets, Key key) const {
  return values_in(spps_, packets, field_of(key)) & ValueSet(range_of(key, intent_.device().ipv6));
}

Spp Picker::where(Spp packets, Key key, const ValueSet& values) {
  return spps_.intersect(packets, spps_.test(field_of(key), values));
}

}  // namespace nkprobe::imports
