#include "learner/generaliser/evidence.hpp"

#include <algorithm>

namespace nkprobe {

Evidence::NodeId Evidence::descend(NodeId from, Value value) {
  auto& branches = nodes_[from].branches;
  auto* at = std::partition_point(branches.begin(), branches.end(),
                                  [&](const Branch& branch) { return branch.value < value; });
  if (at == branches.end() || at->value != value) {
    at = branches.insert(at, {value, static_cast<NodeId>(nodes_.size())});
    nodes_.emplace_back();
  }
  return at->child;
}

void Evidence::set(StateId state, PacketId input, Successors outputs) {
  absl::InlinedVector<NodeId, 16> path{kRoot};
  for (const Value value : packets_[input]) path.push_back(descend(path.back(), value));
  path.push_back(descend(path.back(), state));

  std::sort(outputs.begin(), outputs.end());
  Node& point = nodes_[path.back()];
  const bool is_new = point.points == 0;
  if (!is_new && point.outputs == outputs) return;
  state_count_ = std::max(state_count_, state + 1);
  for (const Successor& output : outputs) {
    if (output.next != kObserved) state_count_ = std::max(state_count_, output.next + 1);
  }
  point.input = input;
  point.outputs = std::move(outputs);
  for (const NodeId id : path) {
    Node& node = nodes_[id];
    ++node.version;
    node.points += is_new ? 1 : 0;
    node.starts = node.starts || state == 0;
  }
}

}  // namespace nkprobe
