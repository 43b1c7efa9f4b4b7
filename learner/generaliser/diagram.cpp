#include "learner/generaliser/diagram.hpp"

#include <algorithm>

namespace nkprobe {

Diagrams::Id Diagrams::intern(Node node) {
  const auto [at, added] = index_.try_emplace(std::move(node), static_cast<Id>(nodes_.size()));
  if (added) {
    nodes_.push_back(&at->first);
    weight_ += 1 + at->first.spans.size();
  }
  return at->second;
}

Diagrams::Id Diagrams::leaf(std::vector<ActionId> actions) {
  std::sort(actions.begin(), actions.end());
  actions.erase(std::unique(actions.begin(), actions.end()), actions.end());
  return intern({kLeafLevel, {}, std::move(actions)});
}

Diagrams::Id Diagrams::branch(std::uint32_t level, const std::vector<Span>& spans) {
  std::vector<Span> merged;
  for (const Span& span : spans) {
    if (!merged.empty() && merged.back().lo == span.lo) merged.pop_back();
    if (merged.empty() || merged.back().child != span.child) merged.push_back(span);
  }
  return merged.size() == 1 ? merged[0].child : intern({level, std::move(merged), {}});
}

std::vector<Diagrams::Span> Diagrams::spans(Id id, std::uint32_t level) const {
  if (nodes_[id]->level == level) return nodes_[id]->spans;
  return {{kMinValue, id}};
}

Diagrams::Id Diagrams::child(Id id, std::uint32_t level, Value value) const {
  const Node& node = *nodes_[id];
  if (node.level != level) return id;
  const auto after = std::partition_point(node.spans.begin(), node.spans.end(),
                                          [&](const Span& span) { return span.lo <= value; });
  return std::prev(after)->child;
}

}  // namespace nkprobe
