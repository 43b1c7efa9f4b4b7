// Learns a decision diagram of a function, by asking.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <vector>

#include "learner/chart/oracle.hpp"

namespace nkprobe {

// Builds a Diagram in the manner of Kearns and Vazirani. Two nodes of a level are distinct only if
// some *tail*, a choice of values for the fields from that level on, gives them different labels.
// Those tails form a discrimination tree for each entry and level. A node holds *marks*: values
// whose child has been found by sifting them down the next level's tree. Between two marks with
// different children a descent finds the exact boundary.
//
// So the cost grows with the diagram, and not with the product of routes and filters. A chart does
// not look for its own faults: the caller chooses packets to test it with. Mending one fault can
// change what it says of a packet that was right by luck, so test with the same packets until
// version() stands still. It then has all of them right.
class Chart {
 public:
  // Asks nothing yet. The oracle must outlive the chart.
  Chart(ChartScope scope, ChartOracle& oracle);

  // Asks about the packets, and mends the diagram where it has one wrong. The first call also makes
  // the first diagram. Throws std::invalid_argument for a packet outside the scope.
  void test(std::span<const Packet> packets);

  // The oracle gave no answer, threw, or contradicted itself. A halted chart asks nothing more, and
  // diagram() stays at its last complete state.
  bool halted() const { return halted_; }

  const Diagram& diagram() const { return diagram_; }
  std::size_t version() const { return version_; }  // Goes up whenever the diagram changes.
  std::uint64_t faults() const { return faults_; }
  // Every value at which a run starts at this level, other than the field's lowest.
  const absl::btree_set<Value>& boundaries(std::size_t level) const { return boundaries_[level]; }
  std::size_t boundary_count() const;
  // The tails that told nodes of this level apart, oldest first.
  const std::vector<Packet>& tails(std::size_t level) const { return tails_[level]; }
  // Each boundary of each node of the level, with a packet that shows it.
  std::vector<Gap> gaps(std::size_t level) const;
  // Packets that were asked, on both sides of every boundary, and one for each label.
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
    absl::btree_map<Label, CellId> branches;
  };
  struct Node {
    std::size_t level = 0;
    Packet access;
    Label label = 0;  // At the last level.
    absl::btree_map<Value, CellId> marks;
  };
  // Proof that a mark does not lead to `rival`, whose label with `tail` is another.
  struct Claim {
    NodeId rival;
    Packet tail;
    Label rival_label;
  };
  struct Sifting {
    Mark mark;
    CellId cell;
    std::optional<std::size_t> claim;
  };

  CellId tree_below(const Node& node) const;
  Packet access_of(const Mark& mark) const;
  void add_node(std::size_t level, Packet access, Label label);
  void add_mark(const Mark& mark, std::optional<std::size_t> claim = std::nullopt);
  CellId add_leaf(CellId parent, Label label, NodeId node);
  void split(CellId leaf, const Claim& claim);
  std::vector<Gap> gaps_of(NodeId id, bool only_wide = false) const;
  void publish(NodeId id);
  const ChartScope& scope() const { return diagram_.scope; }

  // Each of these gives false, or nothing, if the chart must halt.
  bool start();
  bool prefetch();
  bool sift();
  bool close();
  bool keep_suspects(std::vector<Packet>& packets);
  bool mend(std::vector<Packet> suspects);
  std::optional<std::size_t> refine(std::span<const Packet> suspects);

  ChartOracle& oracle_;
  std::deque<Node> nodes_;
  std::deque<Cell> cells_;
  std::vector<Claim> claims_;
  std::vector<Sifting> sifting_;
  absl::btree_set<NodeId> touched_;
  std::vector<absl::btree_set<Value>> boundaries_;
  std::vector<std::vector<Packet>> tails_;
  Diagram diagram_;
  std::size_t version_ = 0;
  std::uint64_t faults_ = 0;
  bool halted_ = false;
};

}  // namespace nkprobe
