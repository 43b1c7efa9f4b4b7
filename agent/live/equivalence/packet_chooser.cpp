#include "agent/live/equivalence/packet_chooser.hpp"

#include <algorithm>

#include "agent/live/membership/trial_summary.hpp"

namespace nkprobe {
namespace {

constexpr Unsigned kFewValues = 64;  // Each value of such a field is a stretch of its own.
constexpr int kRedraws = 3;

}  // namespace

PacketChooser::PacketChooser(const Config& config, const Space& space, const Chart& chart,
                             const OutcomeTable& outcomes)
    : config_(config), chart_(chart), space_(space), outcomes_(outcomes) {}

void PacketChooser::catch_up() {
  if (version_ == chart_.version()) return;
  version_ = chart_.version();
  stretches_.assign(space_.varied().size(), {});
  gaps_.assign(space_.varied().size(), {});
  const std::vector<Diagram::Node>& nodes = chart_.diagram().nodes;
  lit_.assign(nodes.size(), false);
  lit_runs_.assign(nodes.size(), {});
  for (std::size_t level = space_.varied().size() + 1; level-- > 0;) {
    for (NodeId id = 0; id < nodes.size(); ++id) {
      if (nodes[id].level != level) continue;
      for (std::uint32_t run = 0; run < nodes[id].children.size(); ++run) {
        if (lit_[nodes[id].children[run]]) lit_runs_[id].push_back(run);
      }
      lit_[id] = nodes[id].children.empty() ? has_delivery(outcomes_[OutcomeId{nodes[id].label}])
                                            : !lit_runs_[id].empty();
    }
  }
}

const std::vector<Range>& PacketChooser::stretches(std::size_t level) {
  catch_up();
  std::vector<Range>& result = stretches_[level];
  if (!result.empty()) return result;
  const FieldId field = space_.varied()[level];
  const Domain& domain = space_.domain(field);
  absl::btree_set<Value> cuts = chart_.boundaries(level);
  if (domain.last() < kFewValues || field == space_.port_field()) {
    for (Unsigned i = 0; i <= domain.last(); ++i) cuts.insert(domain.at(i));
  }
  if (field < config_.hints.size()) {
    for (const Range& hint : config_.hints[field]) {
      cuts.insert(hint.lo);
      if (hint.hi != kMaxValue) cuts.insert(hint.hi + 1);
    }
  }
  for (Range rest : domain.values().ranges()) {
    for (auto cut = cuts.upper_bound(rest.lo); cut != cuts.end() && *cut <= rest.hi; ++cut) {
      result.push_back({rest.lo, *cut - 1});
      rest.lo = *cut;
    }
    result.push_back(rest);
  }
  return result;
}

Packet PacketChooser::near_boundaries(Random& random) {
  Packet packet = space_.draw(random);
  for (std::size_t level = 0; level < space_.varied().size(); ++level) {
    const FieldId field = space_.varied()[level];
    if (field == space_.port_field() || random.below(3) == 0) continue;
    const std::vector<Range>& all = stretches(level);
    const Range stretch = all[random.below(all.size())];
    const std::size_t where = random.below(3);
    packet[field] = where == 0   ? stretch.lo
                    : where == 1 ? stretch.hi
                                 : space_.domain(field).draw(random, stretch);
  }
  return packet;
}

const std::vector<Gap>& PacketChooser::gaps(std::size_t level) {
  catch_up();
  std::optional<std::vector<Gap>>& known = gaps_[level];
  if (!known) known = chart_.gaps(level);
  return *known;
}

std::optional<FieldId> PacketChooser::transport_field() const {
  const std::optional<FieldId> field = space_.schema().find(Header::kIpProto);
  const auto in_scope = [&](Value value) { return space_.domain(*field).values().contains(value); };
  return field && std::ranges::all_of(kTransports, in_scope) ? field : std::nullopt;
}

std::optional<Value> PacketChooser::nearest_routed(const Packet& packet) {
  catch_up();
  const std::size_t root = space_.entry_of(packet);
  const std::vector<std::uint32_t>& runs = lit_runs_[root];
  if (runs.empty()) return std::nullopt;
  const Diagram::Node& node = chart_.diagram().nodes[root];
  const FieldId field = space_.varied()[0];
  const Value value = packet[field];
  const std::size_t own = node.run_of(value);
  const auto above = std::lower_bound(runs.begin(), runs.end(), own);
  if (above != runs.end() && *above == own) return value;
  if (above == runs.begin()) return node.starts[*above];
  const ValueSet& values = space_.domain(root, field).values();
  const Value below = values.floor(node.starts[*std::prev(above) + 1] - 1).value();
  if (above == runs.end()) return below;
  return distance(below, value) < distance(value, node.starts[*above]) ? below
                                                                       : node.starts[*above];
}

bool PacketChooser::sees_delivery() {
  catch_up();
  return std::find(lit_.begin(), lit_.end(), true) != lit_.end();
}

bool PacketChooser::sees_delivery(const Packet& packet) {
  catch_up();
  return lit_[chart_.diagram().leaf_of(packet)];
}

bool PacketChooser::steer(Packet& packet, std::span<const FieldId> pinned, Random& random) {
  catch_up();
  const std::size_t entry = space_.entry_of(packet);
  auto id = static_cast<NodeId>(entry);
  for (const FieldId field : space_.varied()) {
    if (!lit_[id]) return false;
    const Diagram::Node& node = chart_.diagram().nodes[id];
    if (std::find(pinned.begin(), pinned.end(), field) == pinned.end()) {
      const Domain& domain = space_.domain(entry, field);
      for (int i = 0; i < kRedraws && !lit_[node.child(packet[field])]; ++i) {
        packet[field] = domain.draw(random);
      }
      if (!lit_[node.child(packet[field])]) {
        const std::size_t run = lit_runs_[id][random.below(lit_runs_[id].size())];
        const bool last = run + 1 == node.starts.size();
        packet[field] = domain.draw(random, {node.starts[run], last ? domain.values().highest()
                                                                    : node.starts[run + 1] - 1});
      }
    }
    id = node.child(packet[field]);
  }
  return lit_[id];
}

bool PacketChooser::steer_within(Packet& packet, std::span<const Range> bounds, Random& random) {
  if (sees_delivery(packet)) return false;
  absl::flat_hash_set<NodeId> tried;
  return find_delivery(static_cast<NodeId>(space_.entry_of(packet)), packet, bounds, tried, random);
}

// Sets the fields from the node's level on, if a delivery lies below it within the bounds.
bool PacketChooser::find_delivery(NodeId id, Packet& packet, std::span<const Range> bounds,
                                  absl::flat_hash_set<NodeId>& tried, Random& random) const {
  if (!lit_[id] || !tried.insert(id).second) return false;
  const Diagram::Node& node = chart_.diagram().nodes[id];
  if (node.children.empty()) return true;
  const FieldId field = space_.varied()[node.level];
  const Range bound = bounds[field];
  const std::size_t first = node.run_of(bound.lo);
  const std::size_t runs = node.run_of(bound.hi) - first + 1;
  const std::size_t shift = random.below(runs);
  for (std::size_t i = 0; i < runs; ++i) {
    const std::size_t run = first + (shift + i) % runs;
    if (!find_delivery(node.children[run], packet, bounds, tried, random)) continue;
    const Range shared{std::max(node.starts[run], bound.lo),
                       run + 1 < first + runs ? node.starts[run + 1] - 1 : bound.hi};
    packet[field] = space_.domain(space_.entry_of(packet), field).draw(random, shared);
    return true;
  }
  return false;
}

}  // namespace nkprobe
