#include "learner/chart/diagram.hpp"

#include <utility>

namespace nkprobe {
namespace {

// Makes a run start at the value, and gives its number.
std::size_t cut_at(Diagram::Node& node, Value value) {
  const std::size_t run = node.run_of(value);
  if (node.starts[run] == value) return run;
  const auto next = static_cast<std::ptrdiff_t>(run) + 1;
  node.starts.insert(node.starts.begin() + next, value);
  node.children.insert(node.children.begin() + next, NodeId{node.children[run]});
  return run + 1;
}

}  // namespace

// Only a root has no other parent, so the rest of the packet's path is copied.
void Diagram::set(const Packet& packet, Label label) {
  if (predict(packet) == label) return;
  auto id = static_cast<NodeId>(scope.entry_of(packet));
  for (const FieldId field : scope.levels()) {
    const ValueSet& values = scope.values(packet, field);
    const Value value = packet[field];
    if (value != values.highest()) cut_at(nodes[id], values.ceil(value + 1).value());
    const std::size_t run = cut_at(nodes[id], value);
    Node copy = nodes[nodes[id].children[run]];
    copy.access = packet;
    id = nodes[id].children[run] = static_cast<NodeId>(nodes.size());
    nodes.push_back(std::move(copy));
  }
  nodes[id].label = label;
}

}  // namespace nkprobe
