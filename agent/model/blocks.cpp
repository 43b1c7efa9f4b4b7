#include "agent/model/blocks.hpp"

#include <algorithm>

namespace nkprobe {

Range largest_block(Range range, Value value, int bits) {
  if (bits == 128 && range == Range{kMinValue, kMaxValue}) return range;
  Range block{value, value};
  for (int free = 1; free <= std::min(bits, 127); ++free) {
    const auto mask = static_cast<Value>((Unsigned{1} << static_cast<unsigned>(free)) - 1);
    const Range wider{value & ~mask, value | mask};
    if (wider.lo < range.lo || wider.hi > range.hi) break;
    block = wider;
  }
  return block;
}

Range smallest_block(Range range) {
  Unsigned mask = 0;
  while ((static_cast<Unsigned>(range.lo ^ range.hi) & ~mask) != 0) mask = mask << 1U | 1U;
  if (~mask == 0) return {kMinValue, kMaxValue};
  return {range.lo & ~static_cast<Value>(mask), range.lo | static_cast<Value>(mask)};
}

std::vector<Range> aligned_blocks(Range range, int bits) {
  std::vector<Range> blocks{largest_block(range, range.lo, bits)};
  while (blocks.back().hi < range.hi) {
    range.lo = blocks.back().hi + 1;
    blocks.push_back(largest_block(range, range.lo, bits));
  }
  return blocks;
}

}  // namespace nkprobe
