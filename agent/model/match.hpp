// Sets of packets as conditions on fields.
#pragma once

#include <vector>

#include "learner/netkat/spp.hpp"

namespace nkprobe {

struct Condition {
  FieldId field = 0;
  ValueSet values;
  bool operator==(const Condition&) const = default;
};

// The packets that meet every condition. Sorted by field; a field that is absent may be anything.
using Match = std::vector<Condition>;

Spp match_test(SppManager& spps, const Match& match);

// A set of packets as matches that do not overlap, leaving out what `within` already implies.
// If there are more than `limit`, the first ones.
struct PacketSet {
  std::vector<Match> matches;
  bool complete = true;
};
PacketSet packet_set(SppManager& spps, Spp packets, Spp within = kSkip, std::size_t limit = 10'000);

}  // namespace nkprobe
