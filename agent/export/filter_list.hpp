// An ordered list of filters as an operator would write it: exceptions first, values in sets.
#pragma once

#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "agent/export/cover.hpp"

namespace nkprobe {

// Each match with the index of its demand. The index after the last stands for `pass`, which suits
// every packet that no demand needs, as does reaching the end of the list.
using FilterList = std::vector<std::pair<Match, std::size_t>>;

// A short list for the packets of `care`; nothing if a fixed amount of work does not find one.
// Finding the shortest is NP-hard. This takes the plainest matches that can come next, again and
// again, and then leaves out and joins rules while that makes the list cheaper to read.
std::optional<FilterList> filter_list(SppManager& spps, const Schema& schema, Spp care,
                                      std::vector<Demand> demands);

}  // namespace nkprobe
