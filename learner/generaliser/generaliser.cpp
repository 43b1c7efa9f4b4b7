#include "learner/generaliser/generaliser.hpp"

#include <algorithm>
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kAdoptable = 256;  // The siblings that a value may adopt, most recent first.
constexpr std::size_t kPatchable = 16;   // Those among which the closest is sought.
constexpr std::size_t kSpareWeight = 1 << 18;

// For each field, the lowest value in scope, or the one that teachers give if there is none.
Packet lowest_values(const SppManager& spps, Spp scope, std::size_t field_count) {
  std::vector<std::optional<Value>> lowest(field_count);
  for (const Spp test : nodes_below(spps, {scope})) {
    const auto runs = spps.runs(test);
    const Value first = span_of(runs, runs[0].keep == kDrop ? 1 : 0).representative();
    auto& value = lowest[spps.field(test)];
    value = std::min(value.value_or(first), first);
  }
  Packet packet;
  for (const auto& value : lowest) packet.push_back(value.value_or(0));
  return packet;
}

void move_to_front(std::vector<Diagrams::Id>& recent, Diagrams::Id id) {
  auto at = std::find(recent.begin(), recent.end(), id);
  if (at == recent.end()) {
    if (recent.size() == kAdoptable) recent.pop_back();
    at = recent.insert(recent.end(), id);
  }
  std::rotate(recent.begin(), at, at + 1);
}

}  // namespace

Generaliser::Generaliser(SppManager& spps, const PacketPool& packets, std::vector<Field> fields,
                         Spp scope)
    : packets_(packets),
      lowest_(lowest_values(spps, scope, fields.size())),
      evidence_(packets),
      actions_(std::move(fields)),
      converter_(spps, diagrams_, actions_) {}

Automaton Generaliser::hypothesis() {
  if (evidence_[Evidence::kRoot].points == 0) return {};
  // The result depends on the evidence alone, so starting afresh is how dead nodes are reclaimed.
  const bool afresh = diagrams_.weight() >= weight_limit_;
  if (afresh) {
    diagrams_ = {};
    memos_.clear();
    converter_.forget();
  }
  memos_.resize(evidence_.size());
  const Id root = patch(Evidence::kRoot, 0, kNothing);
  if (afresh) weight_limit_ = 4 * diagrams_.weight() + kSpareWeight;
  return converter_.automaton(root, evidence_.state_count());
}

Generaliser::Memo& Generaliser::memo(NodeId node) {
  Memo& known = memos_[node];
  if (known.version != evidence_[node].version) known = {evidence_[node].version};
  return known;
}

bool Generaliser::explains(const Evidence::Node& point, Id leaf) const {
  const auto& actions = diagrams_[leaf].actions;
  if (actions.size() < point.outputs.size()) return false;
  absl::InlinedVector<bool, 32> made(point.outputs.size(), false);
  for (const ActionId action : actions) {
    const auto* output = std::find_if(point.outputs.begin(), point.outputs.end(), [&](Successor o) {
      return o.next == actions_.next(action) &&
             actions_.turns(action, packets_[point.input], packets_[o.packet]);
    });
    if (output == point.outputs.end()) return false;
    made[static_cast<std::size_t>(output - point.outputs.begin())] = true;
  }
  return std::find(made.begin(), made.end(), false) == made.end();
}

bool Generaliser::fits(NodeId node, std::uint32_t level, Id diagram) {
  if (diagram == kNothing) return false;
  Memo& known = memo(node);
  if (known.fit == diagram || known.misfit == diagram) return known.fit == diagram;
  const auto& branches = evidence_[node].branches;
  const bool all_fit =
      branches.empty()
          ? explains(evidence_[node], diagram)
          : std::all_of(branches.begin(), branches.end(), [&](const Evidence::Branch& branch) {
              return fits(branch.child, level + 1, diagrams_.child(diagram, level, branch.value));
            });
  (all_fit ? known.fit : known.misfit) = diagram;
  return all_fit;
}

// The number of points that the diagram gets wrong; the count may stop once it reaches `enough`.
std::uint32_t Generaliser::misfits(NodeId node, std::uint32_t level, Id diagram,
                                   std::uint32_t enough) {
  if (evidence_[node].points == 1) return fits(node, level, diagram) ? 0 : 1;
  if (memo(node).fit == diagram) return 0;
  std::uint32_t count = 0;
  for (const Evidence::Branch& branch : evidence_[node].branches) {
    const Id child = diagrams_.child(diagram, level, branch.value);
    count += misfits(branch.child, level + 1, child, enough - count);
    if (count >= enough) break;
  }
  return count;
}

// A counterexample's first packet is as low as can be, so lower values were right as they were.
// That says nothing if there are no lower values, or of packets that were met along the way.
bool Generaliser::is_lowest(std::uint32_t level, const Evidence::Branch& branch) const {
  return level >= lowest_.size() || branch.value <= lowest_[level] ||
         !evidence_[branch.child].starts;
}

// Whether the diagram is wrong from the lowest packet on, rather than from some value.
bool Generaliser::begins_at_corner(NodeId node, std::uint32_t level, Id diagram) {
  for (; !evidence_[node].branches.empty(); ++level) {
    const Evidence::Branch& first = evidence_[node].branches.front();
    if (!is_lowest(level, first)) return false;
    diagram = diagrams_.child(diagram, level, first.value);
    node = first.child;
  }
  return !fits(node, level, diagram);
}

Generaliser::Id Generaliser::patch(NodeId node, std::uint32_t level, Id base) {
  if (const Memo& known = memo(node); known.patched != kNothing && known.base == base) {
    return known.patched;
  }
  const Id patched = evidence_[node].branches.empty() ? patch_leaf(evidence_[node], base)
                                                      : patch_branches(node, level, base);
  Memo& known = memo(node);
  known.base = base;
  known.patched = known.fit = patched;
  return patched;
}

// Walks the base's spans and the evidence's values together, from left to right. A change holds
// up to the next value that contradicts it, or else to the end of the base's span.
Generaliser::Id Generaliser::patch_branches(NodeId node, std::uint32_t level, Id base) {
  const std::vector<Diagrams::Span> inherited =
      base == kNothing ? std::vector{Diagrams::Span{kMinValue, kNothing}}
                       : diagrams_.spans(base, level);
  std::vector<Id> siblings;
  for (auto span = inherited.rbegin(); span != inherited.rend() && base != kNothing; ++span) {
    move_to_front(siblings, span->child);
  }
  std::vector<Diagrams::Span> spans;
  const auto& branches = evidence_[node].branches;
  const auto* branch = branches.begin();
  for (std::size_t i = 0; i < inherited.size(); ++i) {
    spans.push_back(inherited[i]);
    if (base != kNothing) move_to_front(siblings, inherited[i].child);
    const auto* const first = branch;
    const auto* held = branch;  // The first value under the last of `spans`.
    for (; branch != branches.end() &&
           (i + 1 == inherited.size() || branch->value < inherited[i + 1].lo);
         ++branch) {
      const Id current = spans.back().child;
      if (fits(branch->child, level + 1, current)) continue;
      const Id child = adopt_or_patch(branch->child, level + 1, inherited[i].child, siblings);
      // A leaf that also fits the values before it has told "keep" from "set" where they could not.
      const bool replaces =
          branch == first ? current == kNothing || is_lowest(level, *branch)
                          : diagrams_.is_leaf(current) && diagrams_.is_leaf(child) &&
                                std::all_of(held, branch, [&](const Evidence::Branch& earlier) {
                                  return fits(earlier.child, level + 1, child);
                                });
      if (replaces) {
        spans.back().child = child;
      } else {
        spans.push_back({branch->value, child});
        held = branch;
      }
      move_to_front(siblings, child);
    }
  }
  return diagrams_.branch(level, spans);
}

Generaliser::Id Generaliser::adopt_or_patch(NodeId node, std::uint32_t level, Id inherited,
                                            std::span<const Id> siblings) {
  if (fits(node, level, inherited)) return inherited;
  for (const Id sibling : siblings) {
    if (fits(node, level, sibling)) return sibling;
  }
  const std::uint32_t points = evidence_[node].points;
  Id closest = inherited;
  std::uint32_t fewest = inherited == kNothing ? points + 1 : misfits(node, level, closest, points);
  for (const Id sibling : siblings.first(std::min(siblings.size(), kPatchable))) {
    if (fewest == 1) break;
    const std::uint32_t count = misfits(node, level, sibling, fewest);
    if (count < fewest) std::tie(closest, fewest) = std::pair{sibling, count};
  }
  // A diagram that is wrong from the start and for the most part has nothing to pass on.
  if (closest != kNothing && !diagrams_.is_leaf(closest) && 2 * fewest > points &&
      begins_at_corner(node, level, closest)) {
    closest = kNothing;
  }
  return patch(node, level, closest);
}

Generaliser::Id Generaliser::patch_leaf(const Evidence::Node& point, Id base) {
  std::vector<ActionId> actions;
  for (const Successor& output : point.outputs) {
    actions.push_back(action_for(packets_[point.input], output, base));
  }
  return diagrams_.leaf(std::move(actions));
}

// An action of the base if one makes this output. Otherwise equal values are taken to be kept, and
// a counter that fell to be counted down.
ActionId Generaliser::action_for(const Packet& in, const Successor& output, Id base) {
  const Packet& out = packets_[output.packet];
  std::vector<Edit> edits(in.size());
  for (FieldId f = 0; f < in.size(); ++f) {
    const auto& counter = actions_.fields()[f].counter;
    if (counter && counter->contains(in[f]) && counter->contains(out[f]) && out[f] < in[f]) {
      edits[f] = {Edit::Kind::kCountDown, in[f] - out[f]};
    } else if (out[f] != in[f]) {
      edits[f] = {Edit::Kind::kSet, out[f]};
    }
  }
  if (base != kNothing) {
    for (const ActionId action : diagrams_[base].actions) {
      if (actions_.next(action) == output.next && actions_.turns(action, in, out)) return action;
    }
  }
  return actions_.make(output.next, edits);
}

}  // namespace nkprobe
