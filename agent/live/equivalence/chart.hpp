// Charts where the target's behaviour changes, by asking.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <deque>
#include <optional>
#include <span>
#include <vector>

#include "agent/live/equivalence/descent.hpp"
#include "agent/live/equivalence/diagram.hpp"
#include "agent/live/membership/membership_oracle.hpp"

namespace nkprobe {

// Builds a Diagram in the manner of Kearns and Vazirani. Two nodes of a level are distinct only if
// some *tail*, a choice of values for the fields from that level on, gives them different outcomes.
// Those tails form a discrimination tree for each entry and level. A node holds *marks*: values
// whose child has been found by sifting them down the next level's tree. Between two marks with
// different children a descent finds the exact boundary.
//
// So the cost grows with the diagram, and not with the product of routes and filters. If a query
// throws, the chart is spent, but diagram() still gives its last complete state.
class Chart {
 public:
  // `spare` is how many probes a round may spend on guesses that save later rounds.
  Chart(const Space& space, MembershipOracle& oracle, std::size_t spare);

  void start();
  // Takes packets that the diagram seems to get wrong. Returns how many of them were worth asking:
  // those that it did not get wrong after all, and one for each distinct fault.
  std::size_t refine(std::span<const Packet> suspects);

  const Diagram& diagram() const { return diagram_; }
  std::size_t version() const { return version_; }  // Goes up whenever the diagram changes.
  // Every value at which a run starts at this level, other than a domain's lowest.
  const absl::btree_set<Value>& boundaries(std::size_t level) const { return boundaries_[level]; }
  std::size_t boundary_count() const;
  // The tails that told nodes of this level apart, oldest first.
  const std::vector<Packet>& tails(std::size_t level) const { return tails_[level]; }
  // Settled packets on both sides of every boundary, and one for each outcome.
  std::vector<Packet> witnesses() const;

 private:
  using CellId = std::uint32_t;
  struct Mark {
    NodeId node;
    Value value;
  };
  // A place in a discrimination tree: a leaf holds a node, and any other a tail.
  struct Cell {
    CellId parent = 0;
    std::size_t depth = 0;
    std::optional<NodeId> node;
    std::vector<Mark> marks;  // Those that ended at this leaf.
    Packet tail;
    absl::btree_map<OutcomeId, CellId> branches;
  };
  struct Node {
    std::size_t level = 0;
    Packet access;
    OutcomeId outcome = kSilence;  // At the last level.
    absl::btree_map<Value, CellId> marks;
  };
  // Proof that a mark does not lead to `rival`, whose outcome with `tail` is another.
  struct Claim {
    NodeId rival;
    Packet tail;
    OutcomeId rival_outcome;
  };
  struct Sifting {
    Mark mark;
    CellId cell;
    std::optional<std::size_t> claim;
  };

  CellId tree_below(const Node& node) const;
  Packet access_of(const Mark& mark) const;
  void add_node(std::size_t level, Packet access, OutcomeId outcome);
  void add_mark(const Mark& mark, std::optional<std::size_t> claim = std::nullopt);
  CellId add_leaf(CellId parent, OutcomeId outcome, NodeId node);
  void split(CellId leaf, const Claim& claim);
  void prefetch();
  void sift();
  std::vector<Gap> gaps_of(NodeId id) const;
  void close();
  void publish(NodeId id);
  void look_for_hash(std::span<const Gap> found);

  const Space& space_;
  MembershipOracle& oracle_;
  std::size_t spare_;
  std::deque<Node> nodes_;
  std::deque<Cell> cells_;
  std::vector<Claim> claims_;
  std::vector<Sifting> sifting_;
  absl::btree_set<NodeId> touched_;
  std::vector<absl::btree_set<Value>> boundaries_;
  std::vector<std::vector<Packet>> tails_;
  std::size_t fine_boundaries_ = 0;
  std::size_t mark_count_ = 0;
  Diagram diagram_;
  std::size_t version_ = 0;
};

}  // namespace nkprobe
