// A decision diagram from the packets of a space to outcomes.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "agent/config/space.hpp"
#include "agent/model/outcome.hpp"

namespace nkprobe {

using NodeId = std::uint32_t;

// Level n tests the space's n-th varied field, and the level after the last holds outcomes. Every
// path visits every level. The root of an entry is the node with the entry's number.
struct Diagram {
  struct Node {
    std::size_t level = 0;
    Packet access;              // Its fields above this level lead here.
    std::vector<Value> starts;  // Of the runs, ascending from the domain's lowest value.
    std::vector<NodeId> children;
    OutcomeId outcome = kSilence;

    std::size_t run_of(Value value) const {
      const auto after = std::upper_bound(starts.begin(), starts.end(), value);
      return static_cast<std::size_t>(after - starts.begin()) - 1;
    }
    NodeId child(Value value) const { return children[run_of(value)]; }
  };

  const Space* space = nullptr;
  std::vector<Node> nodes;  // Empty until something is known.

  NodeId leaf_of(const Packet& packet) const {
    auto id = static_cast<NodeId>(space->entry_of(packet));
    for (const FieldId field : space->varied()) id = nodes[id].child(packet[field]);
    return id;
  }
  OutcomeId predict(const Packet& packet) const { return nodes[leaf_of(packet)].outcome; }
};

// `head` with the varied fields from `level` on taken from `tail`.
inline Packet splice(const Space& space, Packet head, std::size_t level, const Packet& tail) {
  for (; level < space.varied().size(); ++level) {
    head[space.varied()[level]] = tail[space.varied()[level]];
  }
  return head;
}

}  // namespace nkprobe
