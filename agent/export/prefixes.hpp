// The fewest routes that give each value of one field an acceptable choice.
#pragma once

#include <optional>
#include <vector>

#include "learner/netkat/value.hpp"

namespace nkprobe {

// The values from `lo` up to the next stretch's.
struct Stretch {
  Value lo = 0;
  std::vector<std::size_t> choices;  // Sorted. Empty if any will do.
};

struct RouteList {
  std::vector<std::pair<ValueSet, std::size_t>> routes;  // The first that matches decides.
  std::size_t otherwise = 0;
};

// Each route is one prefix of `space`, by the ORTC algorithm of Draves, King, Venkatachary and Zill
// (1999). The stretches are sorted and start at kMinValue. `otherwise` is kept if it is given.
RouteList prefix_routes(const std::vector<Stretch>& stretches, Range space,
                        std::optional<std::size_t> otherwise);

// For a field that has no prefixes: one route for each choice.
RouteList value_routes(const std::vector<Stretch>& stretches, std::optional<std::size_t> otherwise);

}  // namespace nkprobe
