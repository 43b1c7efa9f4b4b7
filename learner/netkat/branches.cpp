#include "learner/netkat/branches.hpp"

#include <map>

namespace nkprobe {

std::vector<Branch> branches_of(const SppManager& spps, Spp node) {
  std::vector<Branch> branches;
  std::vector<std::vector<Range>> ranges;
  std::map<std::pair<std::optional<Value>, Spp>, std::size_t> places;
  const auto add = [&](Range span, std::optional<Value> assigned, Spp child) {
    const auto [at, added] = places.try_emplace({assigned, child}, branches.size());
    if (added) {
      branches.push_back({{}, assigned, child});
      ranges.emplace_back();
    }
    ranges[at->second].push_back(span);
  };
  const std::span<const Run> runs = spps.runs(node);
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (runs[i].keep != kDrop) add(span_of(runs, i), std::nullopt, runs[i].keep);
    for (const auto& [value, child] : runs[i].assignments) add(span_of(runs, i), value, child);
  }
  for (std::size_t i = 0; i < branches.size(); ++i) {
    branches[i].values = ValueSet(std::move(ranges[i]));
  }
  return branches;
}

std::vector<Spp> nodes_below(const SppManager& spps, std::vector<Spp> roots) {
  std::vector<Spp> nodes;
  for (absl::flat_hash_set<Spp> seen{kDrop, kSkip}; !roots.empty();) {
    const Spp node = roots.back();
    roots.pop_back();
    if (!seen.insert(node).second) continue;
    nodes.push_back(node);
    for (const Run& run : spps.runs(node)) {
      roots.push_back(run.keep);
      for (const Assignment& assignment : run.assignments) roots.push_back(assignment.child);
    }
  }
  return nodes;
}

ValueSet values_in(const SppManager& spps, Spp test, FieldId field) {
  std::vector<Range> ranges;
  absl::flat_hash_set<Spp> seen{kDrop};
  for (std::vector<Spp> open{test}; !open.empty();) {
    const Spp node = open.back();
    open.pop_back();
    if (!seen.insert(node).second) continue;
    if (spps.field(node) > field) return ValueSet::all();
    const std::span<const Run> runs = spps.runs(node);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      if (runs[i].keep == kDrop) continue;
      if (spps.field(node) == field) {
        ranges.push_back(span_of(runs, i));
      } else {
        open.push_back(runs[i].keep);
      }
    }
  }
  return ValueSet(std::move(ranges));
}

Packet least_packet(const SppManager& spps, Spp test, std::size_t field_count) {
  return spps.least_pair(test, field_count).value_or(std::pair<Packet, Packet>{}).first;
}

}  // namespace nkprobe
