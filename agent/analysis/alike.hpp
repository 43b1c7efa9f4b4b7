// Comparing two models whose rewrites are no constants.
#pragma once

#include "agent/model/model.hpp"

namespace nkprobe {

struct Likeness {
  Spp alike = kDrop;
  Spp undecided = kDrop;  // Left over when the packets had too many kinds of trace to go through.
};

// Among packets whose strings differ, those whose traces match once `*` stands for any value and
// prefix maps and copies are worked out. The models share their schema and their manager.
Likeness alike_but_for_symbols(const Model& a, const Model& b, Spp unlike);

}  // namespace nkprobe
