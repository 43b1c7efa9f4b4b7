// What is known of single packets, as a trie over their values.
#pragma once

#include <absl/container/inlined_vector.h>

#include <deque>

#include "learner/queries.hpp"

namespace nkprobe {

// In place of a next state: the packet is observed, and the string ends.
inline constexpr StateId kObserved = std::numeric_limits<StateId>::max();

struct Successor {
  StateId next = kObserved;
  PacketId packet = 0;
  auto operator<=>(const Successor&) const = default;
};
using Successors = absl::InlinedVector<Successor, 2>;

// The EPPs of all the states and edges of an evidence automaton, grouped by input packet. A level
// for each field is followed by one for the state, so states pool what they know about a packet.
// A leaf, or *point*, lists the positive pairs of its input; all its other pairs count as negative.
class Evidence {
 public:
  using NodeId = std::uint32_t;
  static constexpr NodeId kRoot = 0;

  struct Branch {
    Value value = 0;
    NodeId child = 0;
  };
  struct Node {
    absl::InlinedVector<Branch, 1> branches;  // Sorted. Empty in a point.
    std::uint32_t points = 0;                 // In this subtree.
    std::uint32_t version = 0;                // Changes whenever the subtree does.
    bool starts = false;                      // Some point in the subtree is at the start state.
    PacketId input = 0;
    Successors outputs;
  };

  explicit Evidence(const PacketPool& packets) : packets_(packets), nodes_(1) {}

  // Replaces what was known of this packet at this state.
  void set(StateId state, PacketId input, Successors outputs);

  const Node& operator[](NodeId id) const { return nodes_[id]; }
  std::size_t size() const { return nodes_.size(); }
  StateId state_count() const { return state_count_; }

 private:
  NodeId descend(NodeId from, Value value);

  const PacketPool& packets_;
  std::deque<Node> nodes_;
  StateId state_count_ = 1;
};

}  // namespace nkprobe
