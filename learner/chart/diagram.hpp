// A decision diagram from packets to labels.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "learner/chart/scope.hpp"

namespace nkprobe {

using Label = std::uint32_t;  // Names what became of a packet. Only equality matters.
using NodeId = std::uint32_t;

// Level n tests the scope's n-th level, and the one after the last holds labels. Every path visits
// every level. The root of an entry is the node with the entry's number.
struct Diagram {
  struct Node {
    std::size_t level = 0;
    Packet access;              // Its fields above this level lead here.
    std::vector<Value> starts;  // Of the runs, ascending from the field's lowest value.
    std::vector<NodeId> children;
    Label label = 0;  // At the last level.

    std::size_t run_of(Value value) const {
      const auto after = std::upper_bound(starts.begin(), starts.end(), value);
      return static_cast<std::size_t>(after - starts.begin()) - 1;
    }
    NodeId child(Value value) const { return children[run_of(value)]; }
  };

  ChartScope scope;
  std::vector<Node> nodes;  // Empty until something is known.

  // The packet must be in scope.
  NodeId leaf_of(const Packet& packet) const {
    auto id = static_cast<NodeId>(scope.entry_of(packet));
    for (const FieldId field : scope.levels()) id = nodes[id].child(packet[field]);
    return id;
  }
  Label predict(const Packet& packet) const { return nodes[leaf_of(packet)].label; }
  // Changes the label of that one packet, and of no other.
  void set(const Packet& packet, Label label);
};

}  // namespace nkprobe
