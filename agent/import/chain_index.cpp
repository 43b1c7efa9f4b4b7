#include "agent/import/chain_index.hpp"

#include <algorithm>
#include <array>
#include <numeric>

namespace nkprobe::imports {
namespace {

constexpr std::size_t kLeafRules = 8;
constexpr std::size_t kMostCopies = 16;  // Of each rule over all leaves, on average.
constexpr std::array kIndexKeys{Key::kDst, Key::kSrc, Key::kDport};

class IndexBuilder {
 public:
  IndexBuilder(const Device& device, const std::vector<RuleId>& chain)
      : spare_(kMostCopies * chain.size()) {
    if (chain.size() <= kLeafRules) return;
    for (std::size_t k = 0; k < kIndexKeys.size(); ++k) {
      spans_[k].assign(chain.size(), {kMinValue, kMaxValue});
      for (std::size_t i = 0; i < chain.size(); ++i) {
        for (const Test& test : device.rules[chain[i]].tests) {
          if (test.key != kIndexKeys[k] || test.as_sent || test.values.empty()) continue;
          spans_[k][i] = {test.values.lowest(), test.values.highest()};
        }
      }
    }
  }

  std::uint32_t build(std::vector<std::uint32_t> positions, ChainIndex& index) {
    const auto id = static_cast<std::uint32_t>(index.nodes.size());
    index.nodes.emplace_back();
    Cut best;
    for (std::size_t k = 0; k < kIndexKeys.size() && positions.size() > kLeafRules; ++k) {
      Cut cut = cut_by(k, positions);
      if (k == 0 || cut.larger() < best.larger()) best = std::move(cut);
    }
    const std::size_t both = best.below.size() + best.above.size();
    const bool helps = both >= positions.size() && best.larger() * 10 <= positions.size() * 9 &&
                       both * 10 <= positions.size() * 14 && both - positions.size() <= spare_ &&
                       both > 0;
    if (helps) spare_ -= both - positions.size();
    if (!helps || id == 0) index.nodes[id].positions = std::move(positions);
    if (!helps) return id;
    const std::uint32_t below = build(std::move(best.below), index);
    const std::uint32_t above = build(std::move(best.above), index);
    ChainIndex::Node& node = index.nodes[id];
    node = {best.key, best.pivot, below, above, std::move(node.positions)};
    return id;
  }

 private:
  struct Cut {
    Key key = Key::kDst;
    Value pivot = 0;
    std::vector<std::uint32_t> below;
    std::vector<std::uint32_t> above;
    std::size_t larger() const { return std::max(below.size(), above.size()); }
  };

  // At the median of where the rules start.
  Cut cut_by(std::size_t k, const std::vector<std::uint32_t>& positions) const {
    std::vector<Value> starts;
    for (const std::uint32_t i : positions) {
      if (spans_[k][i].lo != kMinValue) starts.push_back(spans_[k][i].lo);
    }
    if (starts.empty()) return {kIndexKeys[k], 0, positions, {}};
    const auto middle = starts.begin() + static_cast<std::ptrdiff_t>(starts.size() / 2);
    std::nth_element(starts.begin(), middle, starts.end());
    Cut cut{kIndexKeys[k], *middle};
    for (const std::uint32_t i : positions) {
      if (spans_[k][i].lo < cut.pivot) cut.below.push_back(i);
      if (spans_[k][i].hi >= cut.pivot) cut.above.push_back(i);
    }
    return cut;
  }

  std::array<std::vector<Range>, kIndexKeys.size()> spans_;
  std::size_t spare_;
};

}  // namespace

ChainIndex index_chain(const Device& device, ChainId chain) {
  std::vector<std::uint32_t> positions(device.chains[chain].size());
  std::iota(positions.begin(), positions.end(), 0);
  ChainIndex index;
  IndexBuilder(device, device.chains[chain]).build(std::move(positions), index);
  return index;
}

}  // namespace nkprobe::imports
