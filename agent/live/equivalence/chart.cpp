#include "agent/live/equivalence/chart.hpp"

#include <set>
#include <tuple>
#include <utility>

namespace nkprobe {
namespace {

constexpr std::size_t kMostMarks = 4'000'000;
// A few boundaries that no short prefix explains are host routes or ports; many may be a hash.
constexpr std::size_t kFineBoundariesBeforeSuspicion = 6;
constexpr std::size_t kSuspicionsARound = 4;

}  // namespace

Chart::Chart(const Space& space, MembershipOracle& oracle, std::size_t spare)
    : space_(space),
      oracle_(oracle),
      spare_(spare),
      boundaries_(space.varied().size()),
      tails_(space.varied().size() + 1),
      diagram_{&space, {}} {}

void Chart::start() {
  std::vector<Packet> lowest;
  for (std::size_t entry = 0; entry < space_.entries(); ++entry) {
    lowest.push_back(space_.at(entry, 0));
    cells_.resize(cells_.size() + space_.varied().size(), Cell{.tail = lowest.back()});
  }
  for (std::vector<Packet>& tails : tails_) tails.push_back(lowest[0]);
  const std::vector<OutcomeId> outcomes = oracle_.settle(lowest);
  for (std::size_t entry = 0; entry < lowest.size(); ++entry) {
    add_node(0, lowest[entry], outcomes[entry]);
  }
  close();
}

Chart::CellId Chart::tree_below(const Node& node) const {
  return static_cast<CellId>(space_.entry_of(node.access) * space_.varied().size() + node.level);
}

Packet Chart::access_of(const Mark& mark) const {
  Packet access = nodes_[mark.node].access;
  access[space_.varied()[nodes_[mark.node].level]] = mark.value;
  return access;
}

void Chart::add_node(std::size_t level, Packet access, OutcomeId outcome) {
  const auto id = static_cast<NodeId>(nodes_.size());
  const Node& node = nodes_.emplace_back(Node{level, std::move(access), outcome, {}});
  touched_.insert(id);
  if (level == space_.varied().size()) return;
  const FieldId field = space_.varied()[level];
  const ValueSet& values = space_.domain(space_.entry_of(node.access), field).values();
  // The access packet's own value is the one that made this node differ from the others.
  for (const Value value : {values.lowest(), node.access[field]}) add_mark({id, value});
}

void Chart::add_mark(const Mark& mark, std::optional<std::size_t> claim) {
  Node& node = nodes_[mark.node];
  const auto [at, added] = node.marks.try_emplace(mark.value, tree_below(node));
  if (added || claim) sifting_.push_back({mark, at->second, claim});
  if (added && ++mark_count_ > kMostMarks) {
    throw Inconclusive(
        "the target's behaviour changes at millions of places, so prefixes and ranges do not "
        "describe it; narrow the scope");
  }
}

Chart::CellId Chart::add_leaf(CellId parent, OutcomeId outcome, NodeId node) {
  const auto id = static_cast<CellId>(cells_.size());
  Cell& leaf = cells_.emplace_back();
  leaf.parent = parent;
  leaf.depth = cells_[parent].depth + 1;
  leaf.node = node;
  cells_[parent].branches.emplace(outcome, id);
  return id;
}

void Chart::split(CellId leaf, const Claim& claim) {
  Cell& cell = cells_[leaf];
  cell.node.reset();
  cell.tail = claim.tail;
  tails_[nodes_[claim.rival].level].push_back(claim.tail);
  add_leaf(leaf, claim.rival_outcome, claim.rival);
  for (const Mark& mark : std::exchange(cell.marks, {})) sifting_.push_back({mark, leaf, {}});
}

// Asks at once about every tail that the marks could meet, if that is few enough.
void Chart::prefetch() {
  std::vector<Packet> probes;
  for (const Sifting& item : sifting_) {
    const Packet access = access_of(item.mark);
    for (std::vector<CellId> below{item.cell}; !below.empty();) {
      const Cell& cell = cells_[below.back()];
      below.pop_back();
      if (cell.node) continue;
      if (probes.size() == spare_) return;
      probes.push_back(splice(space_, access, nodes_[item.mark.node].level + 1, cell.tail));
      for (const auto& [outcome, branch] : cell.branches) below.push_back(branch);
    }
  }
  oracle_.settle(probes);
}

void Chart::sift() {
  while (!sifting_.empty()) {
    prefetch();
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
        probes.push_back(splice(space_, access_of(item.mark), level, cell.tail));
        asking.push_back(item);
      }
    }
    const std::vector<OutcomeId> answers = oracle_.settle(probes);
    for (std::size_t i = 0; i < asking.size(); ++i) {
      Sifting& item = asking[i];
      const auto& branches = cells_[item.cell].branches;
      if (const auto branch = branches.find(answers[i]); branch != branches.end()) {
        item.cell = branch->second;
      } else {
        item.cell = add_leaf(item.cell, answers[i], static_cast<NodeId>(nodes_.size()));
        add_node(nodes_[item.mark.node].level + 1, probes[i], answers[i]);
      }
      sifting_.push_back(item);
    }
  }
}

// Each pair of neighbouring marks with different children, with a tail that tells those apart.
std::vector<Gap> Chart::gaps_of(NodeId id) const {
  const Node& node = nodes_[id];
  std::vector<Gap> gaps;
  for (auto hi = node.marks.begin(); hi != node.marks.end(); ++hi) {
    if (hi == node.marks.begin() || std::prev(hi)->second == hi->second) continue;
    CellId a = std::prev(hi)->second;
    CellId b = hi->second;
    while (a != b) {
      CellId& deeper = cells_[a].depth > cells_[b].depth ? a : b;
      deeper = cells_[deeper].parent;
    }
    gaps.push_back({id, splice(space_, node.access, node.level + 1, cells_[a].tail),
                    space_.varied()[node.level], std::prev(hi)->first, hi->first});
  }
  return gaps;
}

void Chart::close() {
  absl::btree_set<NodeId> changed;
  for (sift(); !touched_.empty(); sift()) {
    std::vector<Gap> wide;
    for (const NodeId id : std::exchange(touched_, {})) {
      changed.insert(id);
      for (Gap& gap : gaps_of(id)) {
        const ValueSet& values = space_.domain(space_.entry_of(gap.packet), gap.field).values();
        if (values.ceil(gap.lo + 1) != gap.hi) wide.push_back(std::move(gap));
      }
    }
    const std::vector<Gap> found = descend(space_, oracle_, std::move(wide), spare_);
    look_for_hash(found);
    for (const Gap& gap : found) {
      for (const Value value : {gap.lo, gap.hi}) add_mark({static_cast<NodeId>(gap.owner), value});
    }
  }
  diagram_.nodes.resize(nodes_.size());
  for (const NodeId id : changed) publish(id);
  ++version_;
}

void Chart::publish(NodeId id) {
  const Node& node = nodes_[id];
  Diagram::Node& shown = diagram_.nodes[id];
  shown = {node.level, node.access, {}, {}, node.outcome};
  for (const auto& [value, cell] : node.marks) {
    const NodeId child = cells_[cell].node.value();
    if (!shown.children.empty() && shown.children.back() == child) continue;
    if (!shown.children.empty()) boundaries_[node.level].insert(value);
    shown.starts.push_back(value);
    shown.children.push_back(child);
  }
}

void Chart::look_for_hash(std::span<const Gap> found) {
  std::vector<const Gap*> fine;
  for (const Gap& gap : found) {
    const Header header = space_.schema().fields[gap.field].header;
    if (MembershipOracle::can_be_hashed(header) && gap.hi % 16 != 0) fine.push_back(&gap);
  }
  fine_boundaries_ += fine.size();
  if (fine_boundaries_ < kFineBoundariesBeforeSuspicion) return;
  for (std::size_t i = 0; i < fine.size(); i += fine.size() / kSuspicionsARound + 1) {
    Packet packet = fine[i]->packet;
    packet[fine[i]->field] = fine[i]->hi;
    oracle_.suspect(packet, fine[i]->field);
  }
}

std::size_t Chart::refine(std::span<const Packet> suspects) {
  const std::vector<OutcomeId> real = oracle_.settle(suspects);
  // As in Rivest and Schapire: put each node's access in place of the packet's own head. At some
  // level the outcome flips, and there the packet's value is not what the diagram takes it for.
  const std::size_t levels = space_.varied().size();
  std::vector<Packet> probes;
  std::vector<NodeId> path;
  std::size_t worthwhile = 0;
  for (std::size_t i = 0; i < suspects.size(); ++i) {
    if (real[i] == diagram_.predict(suspects[i])) {
      ++worthwhile;
      continue;
    }
    auto id = static_cast<NodeId>(space_.entry_of(suspects[i]));
    for (std::size_t level = 0; level <= levels; ++level) {
      path.push_back(id);
      probes.push_back(splice(space_, nodes_[id].access, level, suspects[i]));
      if (level < levels) id = diagram_.nodes[id].child(suspects[i][space_.varied()[level]]);
    }
  }
  if (probes.empty()) return worthwhile;

  const std::vector<OutcomeId> answers = oracle_.settle(probes);
  std::set<std::tuple<NodeId, OutcomeId, Value>> faults;
  claims_.clear();
  for (std::size_t first = 0; first < probes.size(); first += levels + 1) {
    std::size_t at = first + levels;
    while (at > first && answers[at - 1] == answers[at]) --at;
    if (at == first) throw Revised();  // Only an answer that has changed can cause this.
    const NodeId id = path[at - 1];
    const std::size_t level = nodes_[id].level;
    const Value value = probes[first][space_.varied()[level]];
    const auto known = boundaries_[level].upper_bound(value);
    const Value stretch = known == boundaries_[level].end() ? kMaxValue : *known;
    if (!faults.emplace(id, answers[at - 1], stretch).second) {
      continue;
    }
    claims_.push_back({path[at], probes[first], answers[at]});
    add_mark({id, value}, claims_.size() - 1);
  }
  close();
  return worthwhile + faults.size();
}

std::size_t Chart::boundary_count() const {
  std::size_t count = 0;
  for (const auto& values : boundaries_) count += values.size();
  return count;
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
