// A decision tree over a long chain, so that a packet meets only rules that are near to it.
#pragma once

#include <cstdint>
#include <vector>

#include "agent/import/device.hpp"

namespace nkprobe::imports {

struct ChainIndex {
  struct Node {
    Key key = Key::kDst;
    Value pivot = 0;          // Lower values go to `below`, and the others to `above`.
    std::uint32_t below = 0;  // 0 in a leaf.
    std::uint32_t above = 0;
    std::vector<std::uint32_t> positions;  // In the chain, ascending. Of a leaf, and of the root.
  };
  std::vector<Node> nodes;  // The root is first.
};

ChainIndex index_chain(const Device& device, ChainId chain);

}  // namespace nkprobe::imports
