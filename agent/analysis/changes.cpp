#include "agent/analysis/changes.hpp"

#include <absl/container/flat_hash_map.h>

#include <utility>
#include <vector>

#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostEqualValues = 65536;

// From each packet in scope to the packets that are delivered for it.
Spp deliveries_of(const Model& model) {
  SppManager& spps = *model.spps;
  const Automaton arrivals = traces_ending(model, End::kDelivered);
  std::vector<Spp> reach(arrivals.states.size(), kDrop);
  std::vector<std::pair<StateId, Spp>> open{{0, model.scope}};
  Spp result = kDrop;
  while (!open.empty()) {
    const StateId id = open.back().first;
    const Spp fresh = spps.subtract(open.back().second, reach[id]);
    open.pop_back();
    if (fresh == kDrop) continue;
    reach[id] = spps.unite(reach[id], fresh);
    result = spps.unite(result, spps.sequence(fresh, arrivals.states[id].observation));
    for (const auto& [target, label] : arrivals.states[id].transitions) {
      open.emplace_back(target, spps.sequence(fresh, label));
    }
  }
  return result;
}

// The pairs in which the field differs. A node never assigns a value that the packet has.
Spp differing_in(SppManager& spps, Spp node, FieldId field, absl::flat_hash_map<Spp, Spp>& done) {
  if (spps.field(node) > field) return kDrop;
  if (const auto known = done.find(node); known != done.end()) return known->second;
  std::vector<Run> runs(spps.runs(node).begin(), spps.runs(node).end());
  for (Run& run : runs) {
    run.keep = differing_in(spps, run.keep, field, done);
    if (spps.field(node) == field) continue;
    for (Assignment& it : run.assignments) it.child = differing_in(spps, it.child, field, done);
  }
  return done[node] = spps.make(spps.field(node), std::move(runs));
}

// The packets for which a symbol comes to the value that the field already has.
Spp left_alone_by(const Model& model, FieldId field, Value symbol) {
  SppManager& spps = *model.spps;
  const Header header = model.schema.fields[field].header;
  if (const std::optional<PrefixMap> map = prefix_map_of(header, symbol)) {
    const Unsigned last = ~Unsigned{0} >> (128 - address_bits(header) + map->length);
    return spps.test(field, ValueSet(Range{map->base, advance(map->base, last)}));
  }
  const std::optional<Header> copied = copied_header(symbol);
  const std::optional<FieldId> source = copied ? model.schema.find(*copied) : std::nullopt;
  if (!source) return kDrop;
  const ValueSet common =
      values_in(spps, model.scope, field) & values_in(spps, model.scope, *source);
  std::vector<Spp> equal;
  for (const Range& range : common.ranges()) {
    for (Unsigned i = 0; i <= distance(range.lo, range.hi) && equal.size() < kMostEqualValues;
         ++i) {
      const Value value = advance(range.lo, i);
      equal.push_back(spps.intersect(spps.test(field, value), spps.test(*source, value)));
    }
  }
  return spps.unite(std::move(equal));
}

}  // namespace

Spp packets_changing(const Model& model, FieldId field) {
  SppManager& spps = *model.spps;
  absl::flat_hash_map<Spp, Spp> done;
  Spp changes = differing_in(spps, deliveries_of(model), field, done);
  if (changes == kDrop || model.view == View::kExpression) return spps.backward(changes);
  const ValueSet assigned = values_in(spps, spps.forward(changes), field);
  for (const Range& range : assigned.ranges()) {
    for (Value value = range.lo; is_symbol(value); ++value) {
      const Spp same = left_alone_by(model, field, value);
      changes = spps.subtract(changes,
                              spps.sequence(spps.sequence(same, changes), spps.test(field, value)));
      if (value == range.hi) break;
    }
  }
  return spps.backward(changes);
}

}  // namespace nkprobe
