// Aligned blocks of values, which for an address are its prefixes.
#pragma once

#include <vector>

#include "learner/netkat/value.hpp"

namespace nkprobe {

// The longest aligned block, of at most 2^bits values, that holds `value` and lies in `range`.
Range largest_block(Range range, Value value, int bits);
Range smallest_block(Range range);  // The one that holds all of the range.
// The fewest such blocks that make up the range.
std::vector<Range> aligned_blocks(Range range, int bits);

}  // namespace nkprobe
