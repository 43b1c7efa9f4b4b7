#include "agent/export/prefixes.hpp"

#include <algorithm>
#include <map>
#include <span>

namespace nkprobe {
namespace {

class PrefixTrie {
 public:
  RouteList routes(std::span<const Stretch> stretches, Range space,
                   std::optional<std::size_t> otherwise) {
    const std::size_t root = build(stretches, space);
    const std::vector<std::size_t>& best = nodes_[root].best;
    list_.otherwise = otherwise.value_or(best.empty() ? 0 : best[0]);
    emit(root, list_.otherwise);
    return std::move(list_);
  }

 private:
  struct Node {
    Range prefix;
    std::vector<std::size_t> best;  // The choices from above that save a route here.
    std::vector<std::size_t> halves;
    bool shared = true;  // One route here serves both halves.
  };

  std::size_t build(std::span<const Stretch> stretches, Range prefix) {
    const auto first = std::ranges::upper_bound(stretches, prefix.lo, {}, &Stretch::lo) - 1;
    stretches = {first, std::ranges::upper_bound(stretches, prefix.hi, {}, &Stretch::lo)};
    Node node{prefix, stretches[0].choices};
    if (stretches.size() > 1) {
      const Value middle = advance(prefix.lo, distance(prefix.lo, prefix.hi) / 2);
      const std::size_t low = build(stretches, {prefix.lo, middle});
      const std::size_t high = build(stretches, {middle + 1, prefix.hi});
      const std::vector<std::size_t>& a = nodes_[low].best;
      const std::vector<std::size_t>& b = nodes_[high].best;
      if (a.empty() || b.empty()) return a.empty() ? high : low;
      node = {prefix, {}, {low, high}};
      std::ranges::set_intersection(a, b, std::back_inserter(node.best));
      node.shared = !node.best.empty();
      if (!node.shared) std::ranges::set_union(a, b, std::back_inserter(node.best));
    }
    nodes_.push_back(std::move(node));
    return nodes_.size() - 1;
  }

  // Where it costs the same, a route goes to the longer prefixes, as operators write them.
  void emit(std::size_t index, std::size_t inherited) {
    const Node& node = nodes_[index];
    const auto suits = [&](std::size_t at) {
      return std::ranges::binary_search(nodes_[at].best, inherited);
    };
    const bool own = node.shared && !node.best.empty() && !suits(index) &&
                     std::ranges::none_of(node.halves, suits);
    for (const std::size_t half : node.halves) emit(half, own ? node.best[0] : inherited);
    if (own) list_.routes.emplace_back(ValueSet(node.prefix), node.best[0]);
  }

  std::vector<Node> nodes_;
  RouteList list_;
};

}  // namespace

RouteList prefix_routes(const std::vector<Stretch>& stretches, Range space,
                        std::optional<std::size_t> otherwise) {
  return PrefixTrie().routes(stretches, space, otherwise);
}

RouteList value_routes(const std::vector<Stretch>& stretches,
                       std::optional<std::size_t> otherwise) {
  std::map<std::size_t, std::vector<Range>> ranges;
  for (std::size_t i = 0; i < stretches.size(); ++i) {
    const std::vector<std::size_t>& choices = stretches[i].choices;
    if (choices.empty() || (otherwise && std::ranges::binary_search(choices, *otherwise))) continue;
    const Value hi = i + 1 < stretches.size() ? stretches[i + 1].lo - 1 : kMaxValue;
    ranges[choices[0]].push_back({stretches[i].lo, hi});
  }
  RouteList list;
  for (auto& [choice, own] : ranges) list.routes.emplace_back(ValueSet(std::move(own)), choice);
  if (!otherwise && !list.routes.empty()) {
    const auto widest =
        std::ranges::max_element(list.routes, {}, [](const auto& it) { return it.first.size(); });
    otherwise = widest->second;
    list.routes.erase(widest);
  }
  list.otherwise = otherwise.value_or(0);
  std::ranges::sort(list.routes, {}, [](const auto& route) { return route.first.lowest(); });
  return list;
}

}  // namespace nkprobe
