// The discrimination trees, and keeping the diagram in step with them.
#include "learner/chart/chart.hpp"

#include <utility>

#include "learner/chart/descent.hpp"

namespace nkprobe {

Chart::Chart(ChartScope scope, ChartOracle& oracle)
    : oracle_(oracle),
      boundaries_(scope.levels().size()),
      tails_(scope.levels().size() + 1),
      diagram_{std::move(scope), {}} {}

bool Chart::start() {
  std::vector<Packet> lowest;
  for (std::size_t entry = 0; entry < scope().entries(); ++entry) {
    lowest.push_back(scope().lowest(entry));
    cells_.resize(cells_.size() + scope().levels().size(), Cell{.tail = lowest.back()});
  }
  for (std::vector<Packet>& tails : tails_) tails.push_back(lowest[0]);
  const ChartOracle::Answers labels = oracle_.ask(lowest);
  if (!labels) return false;
  for (std::size_t entry = 0; entry < lowest.size(); ++entry) {
    add_node(0, lowest[entry], (*labels)[entry]);
  }
  return close();
}

Chart::CellId Chart::tree_below(const Node& node) const {
  return static_cast<CellId>(scope().entry_of(node.access) * scope().levels().size() + node.level);
}

Packet Chart::access_of(const Mark& mark) const {
  Packet access = nodes_[mark.node].access;
  access[scope().levels()[nodes_[mark.node].level]] = mark.value;
  return access;
}

void Chart::add_node(std::size_t level, Packet access, Label label) {
  const auto id = static_cast<NodeId>(nodes_.size());
  const Node& node = nodes_.emplace_back(Node{level, std::move(access), label, {}});
  touched_.insert(id);
  if (level == scope().levels().size()) return;
  const FieldId field = scope().levels()[level];
  const ValueSet& values = scope().values(node.access, field);
  // The access packet's own value is the one that made this node differ from the others.
  for (const Value value : {values.lowest(), node.access[field]}) add_mark({id, value});
}

void Chart::add_mark(const Mark& mark, std::optional<std::size_t> claim) {
  Node& node = nodes_[mark.node];
  const auto [at, added] = node.marks.try_emplace(mark.value, tree_below(node));
  if (added || claim) sifting_.push_back({mark, at->second, claim});
}

Chart::CellId Chart::add_leaf(CellId parent, Label label, NodeId node) {
  const auto id = static_cast<CellId>(cells_.size());
  Cell& leaf = cells_.emplace_back();
  leaf.parent = parent;
  leaf.depth = cells_[parent].depth + 1;
  leaf.node = node;
  cells_[parent].branches.emplace(label, id);
  return id;
}

void Chart::split(CellId leaf, const Claim& claim) {
  Cell& cell = cells_[leaf];
  cell.node.reset();
  cell.tail = claim.tail;
  tails_[nodes_[claim.rival].level].push_back(claim.tail);
  add_leaf(leaf, claim.rival_label, claim.rival);
  for (const Mark& mark : std::exchange(cell.marks, {})) sifting_.push_back({mark, leaf, {}});
}

// Asks at once about every tail that the marks could meet, if that is few enough.
bool Chart::prefetch() {
  const std::size_t spare = oracle_.spare();
  std::vector<Packet> probes;
  for (const Sifting& item : sifting_) {
    const Packet access = access_of(item.mark);
    for (std::vector<CellId> below{item.cell}; !below.empty();) {
      const Cell& cell = cells_[below.back()];
      below.pop_back();
      if (cell.node) continue;
      if (probes.size() == spare) return true;
      probes.push_back(scope().splice(access, nodes_[item.mark.node].level + 1, cell.tail));
      for (const auto& [label, branch] : cell.branches) below.push_back(branch);
    }
  }
  return oracle_.ask(probes).has_value();
}

bool Chart::sift() {
  while (!sifting_.empty()) {
    if (!prefetch()) return false;
    std::vector<Sifting> asking;
    std::vector<Packet> probes;
    for (const Sifting& item : std::exchange(sifting_, {})) {
      Cell& cell = cells_[item.cell];
      if (item.claim && cell.node == claims_[*item.claim].rival) {
        split(item.cell, claims_[*item.claim]);
      }
      if (cell.node) {
        nodes_[item.mark.node].marks[item.mark.value] = item.cell;
        cell.marks.push_back(item.mark);
        touched_.insert(item.mark.node);
      } else {
        const std::size_t level = nodes_[item.mark.node].level + 1;
        probes.push_back(scope().splice(access_of(item.mark), level, cell.tail));
        asking.push_back(item);
      }
    }
    const ChartOracle::Answers answers = oracle_.ask(probes);
    if (!answers) return false;
    for (std::size_t i = 0; i < asking.size(); ++i) {
      Sifting& item = asking[i];
      const Label label = (*answers)[i];
      const auto& branches = cells_[item.cell].branches;
      if (const auto branch = branches.find(label); branch != branches.end()) {
        item.cell = branch->second;
      } else {
        item.cell = add_leaf(item.cell, label, static_cast<NodeId>(nodes_.size()));
        add_node(nodes_[item.mark.node].level + 1, probes[i], label);
      }
      sifting_.push_back(item);
    }
  }
  return true;
}

// Each pair of neighbouring marks with different children, with a tail that tells those apart.
std::vector<Gap> Chart::gaps_of(NodeId id, bool only_wide) const {
  const Node& node = nodes_[id];
  std::vector<Gap> gaps;
  for (auto hi = node.marks.begin(); hi != node.marks.end(); ++hi) {
    if (hi == node.marks.begin() || std::prev(hi)->second == hi->second) continue;
    if (only_wide) {
      const ValueSet& values = scope().values(node.access, scope().levels()[node.level]);
      if (values.ceil(std::prev(hi)->first + 1) == hi->first) continue;
    }
    CellId a = std::prev(hi)->second;
    CellId b = hi->second;
    while (a != b) {
      CellId& deeper = cells_[a].depth > cells_[b].depth ? a : b;
      deeper = cells_[deeper].parent;
    }
    gaps.push_back({id, scope().splice(node.access, node.level + 1, cells_[a].tail),
                    scope().levels()[node.level], std::prev(hi)->first, hi->first});
  }
  return gaps;
}

bool Chart::close() {
  absl::btree_set<NodeId> changed;
  while (sift()) {
    if (touched_.empty()) {
      diagram_.nodes.resize(nodes_.size());
      for (const NodeId id : changed) publish(id);
      ++version_;
      return true;
    }
    std::vector<Gap> wide;
    for (const NodeId id : std::exchange(touched_, {})) {
      changed.insert(id);
      for (Gap& gap : gaps_of(id, true)) wide.push_back(std::move(gap));
    }
    const auto found = descend(scope(), oracle_, std::move(wide));
    if (!found || !oracle_.accept(*found)) return false;
    for (const Gap& gap : *found) {
      for (const Value value : {gap.lo, gap.hi}) add_mark({gap.node, value});
    }
  }
  return false;
}

void Chart::publish(NodeId id) {
  const Node& node = nodes_[id];
  Diagram::Node& shown = diagram_.nodes[id];
  shown = {node.level, node.access, {}, {}, node.label};
  for (const auto& [value, cell] : node.marks) {
    const NodeId child = cells_[cell].node.value();
    if (!shown.children.empty() && shown.children.back() == child) continue;
    if (!shown.children.empty()) boundaries_[node.level].insert(value);
    shown.starts.push_back(value);
    shown.children.push_back(child);
  }
}

std::size_t Chart::boundary_count() const {
  std::size_t count = 0;
  for (const auto& values : boundaries_) count += values.size();
  return count;
}

std::vector<Gap> Chart::gaps(std::size_t level) const {
  std::vector<Gap> all;
  for (NodeId id = 0; id < nodes_.size() && !halted_; ++id) {
    if (nodes_[id].level != level) continue;
    for (Gap& gap : gaps_of(id)) all.push_back(std::move(gap));
  }
  return all;
}

std::vector<Packet> Chart::witnesses() const {
  std::vector<Packet> packets;
  for (NodeId id = 0; id < nodes_.size(); ++id) {
    if (nodes_[id].marks.empty()) packets.push_back(nodes_[id].access);
    for (const Gap& gap : gaps_of(id)) {
      for (const Value value : {gap.lo, gap.hi}) {
        packets.emplace_back(gap.packet)[gap.field] = value;
      }
    }
  }
  return packets;
}

}  // namespace nkprobe
