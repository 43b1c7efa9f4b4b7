// Sets of packets that are a product of one set of values for each field.
#pragma once

#include <optional>
#include <vector>

#include "agent/config/space.hpp"
#include "learner/netkat/spp.hpp"

namespace nkprobe {

struct Box {
  std::vector<ValueSet> values;  // By FieldId; none is empty.

  static Box of(const Space& space);  // It may hold pairs of a switch and a port that do not exist.
  bool contains(const Packet& packet) const;
  Box with(FieldId field, ValueSet set) const;
  std::optional<Box> operator&(const Box& other) const;
  Packet draw(Random& random) const;
  Spp test(SppManager& spps) const;
  bool operator==(const Box&) const = default;
};

// Disjoint boxes that make up a test of packets in the space, one for each path of its diagram.
// Nothing if there are more than `most`.
std::optional<std::vector<Box>> boxes_of(const SppManager& spps, Spp test, const Space& space,
                                         std::size_t most);

}  // namespace nkprobe
