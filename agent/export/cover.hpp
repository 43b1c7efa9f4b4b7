// A short, prioritised list of matches on several fields.
#pragma once

#include <optional>
#include <vector>

#include "agent/model/match.hpp"
#include "agent/model/schema.hpp"

namespace nkprobe {

struct Demand {
  Spp needed = kDrop;   // These packets must meet a match of this demand first,
  Spp allowed = kDrop;  // and only these may. It includes `needed`.
};

// Each match with the index of its demand, for the packets of `care`; nothing if that takes more
// than `limit`. Matches are grown greedily, the widest first, and have one prefix for an address.
std::optional<std::vector<std::pair<Match, std::size_t>>> cover(SppManager& spps,
                                                                const Schema& schema, Spp care,
                                                                std::vector<Demand> demands,
                                                                std::size_t limit);

}  // namespace nkprobe
