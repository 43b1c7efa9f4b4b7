// Reading an SPP by sets of values instead of by runs.
#pragma once

#include <optional>
#include <vector>

#include "learner/netkat/spp.hpp"

namespace nkprobe {

// For these values of its field, a node keeps the value or assigns one, and goes on with `child`.
struct Branch {
  ValueSet values;
  std::optional<Value> assigned;
  Spp child = kDrop;
};

// The node is the union of its branches. They are in order of their lowest values.
std::vector<Branch> branches_of(const SppManager& spps, Spp node);

// Every node that the roots lead to, each once, other than kDrop and kSkip.
std::vector<Spp> nodes_below(const SppManager& spps, std::vector<Spp> roots);

// The values that the field has in the packets of a test.
ValueSet values_in(const SppManager& spps, Spp test, FieldId field);

// The least packet of a test, which must not be kDrop.
Packet least_packet(const SppManager& spps, Spp test, std::size_t field_count);

}  // namespace nkprobe
