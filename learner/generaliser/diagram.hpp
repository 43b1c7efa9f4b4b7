// Decision diagrams from an input packet and a state to a set of actions.
#pragma once

#include <absl/container/node_hash_map.h>

#include <vector>

#include "learner/generaliser/actions.hpp"

namespace nkprobe {

// Interned, so equal diagrams have equal handles. Levels are the fields, then the state, as in
// Evidence. Unlike an SPP, a diagram decides on the whole input before it changes anything.
class Diagrams {
 public:
  using Id = std::uint32_t;
  static constexpr std::uint32_t kLeafLevel = std::numeric_limits<std::uint32_t>::max();

  struct Span {  // The values from `lo` up to the next span's.
    Value lo = kMinValue;
    Id child = 0;
    bool operator==(const Span&) const = default;
    template <typename H>
    friend H AbslHashValue(H hash, const Span& span) {  // NOLINT(readability-identifier-naming)
      return H::combine(std::move(hash), span.lo, span.child);
    }
  };
  struct Node {
    std::uint32_t level = kLeafLevel;
    std::vector<Span> spans;
    std::vector<ActionId> actions;  // Of a leaf, sorted.
    bool operator==(const Node&) const = default;
    template <typename H>
    friend H AbslHashValue(H hash, const Node& node) {  // NOLINT(readability-identifier-naming)
      return H::combine(std::move(hash), node.level, node.spans, node.actions);
    }
  };

  Id leaf(std::vector<ActionId> actions);
  // The spans are sorted and the first starts at kMinValue. Of spans that start together the last
  // counts, and equal neighbours merge.
  Id branch(std::uint32_t level, const std::vector<Span>& spans);

  const Node& operator[](Id id) const { return *nodes_[id]; }
  bool is_leaf(Id id) const { return nodes_[id]->level == kLeafLevel; }
  // A diagram that starts below `level` is its own only child there.
  std::vector<Span> spans(Id id, std::uint32_t level) const;
  Id child(Id id, std::uint32_t level, Value value) const;
  std::size_t weight() const { return weight_; }  // Nodes and spans.

 private:
  Id intern(Node node);

  absl::node_hash_map<Node, Id> index_;
  std::vector<const Node*> nodes_;
  std::size_t weight_ = 0;
};

}  // namespace nkprobe
