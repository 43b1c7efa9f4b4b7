#include "learner/paper/epp.hpp"

#include <algorithm>
#include <set>

namespace nkprobe {

// The paper's m and d: what a node does with the values that it does not test for.
struct Epp::Default {
  Default(Value chosen, const Row& row) {
    for (const auto& [value, child] : row) {
      if (value == chosen) {
        keep = child;
      } else {
        assignments.emplace_back(value, child);
      }
    }
  }

  bool assigns(Value value) const {
    return std::ranges::binary_search(assignments, value, {}, &Row::value_type::first);
  }

  // Whether a test for the value would be redundant.
  bool explains(Value value, const Row& row) const {
    const auto live = [](const Row::value_type& entry) { return entry.second.spp != kDrop; };
    const bool kept = !assigns(value) && keep.spp != kDrop;
    if (std::ranges::count_if(row, live) !=
        std::ranges::count_if(assignments, live) + (kept ? 1 : 0)) {
      return false;
    }
    return std::ranges::all_of(row, [&](const Row::value_type& entry) {
      if (!live(entry)) return true;
      if (kept && entry.first == value) return entry.second == keep;
      return std::ranges::find(assignments, entry) != assignments.end();
    });
  }

  static std::size_t keys_in(const Row& row) {
    std::size_t keys = 0;
    for (const auto& [value, child] : row) keys += child.spp == kDrop ? 0 : 1 + child.size;
    return keys;
  }

  std::size_t size_with(const std::map<Value, Row>& rows) const {
    std::size_t size = keys_in(assignments) + keep.size;
    for (const auto& [value, row] : rows) size += explains(value, row) ? 0 : 1 + keys_in(row);
    for (const auto& [value, child] : assignments) {
      // An assignment that leads nowhere still stops that value from being kept.
      if (child.spp == kDrop && keep.spp != kDrop && !rows.contains(value)) ++size;
    }
    return size;
  }

  Spp build(SppManager& spps, FieldId field, const std::map<Value, Row>& rows) const {
    const auto run_of = [](Value lo, Spp kept, const Row& row) {
      Run run{lo, kept};
      for (const auto& [value, child] : row) run.assignments.push_back({value, child.spp});
      return run;
    };
    std::set<Value> special;
    for (const auto& [value, row] : rows) special.insert(value);
    for (const auto& [value, child] : assignments) special.insert(value);
    std::vector<Run> runs{run_of(kMinValue, keep.spp, assignments)};
    for (const Value value : special) {
      if (runs.back().lo == value) runs.pop_back();
      const auto row = rows.find(value);
      runs.push_back(run_of(value, kDrop, row == rows.end() ? assignments : row->second));
      if (value != kMaxValue) runs.push_back(run_of(value + 1, keep.spp, assignments));
    }
    return spps.make(field, std::move(runs));
  }

  Row assignments;
  Sized keep;
};

void Epp::set(Node& node, FieldId field, const Packet& in, const Packet& out,
              std::optional<bool> label) {
  node.result.reset();
  if (field == in.size()) {
    node.label = label;
    return;
  }
  auto& row = node.children[in[field]];
  std::unique_ptr<Node>& child = row[out[field]];
  if (!child) child = std::make_unique<Node>();
  set(*child, field + 1, in, out, label);
  if (child->children.empty() && !child->label) row.erase(out[field]);
  if (row.empty()) node.children.erase(in[field]);
}

Epp::Sized Epp::generalise(SppManager& spps, Node& node, FieldId field) {
  if (node.result) return *node.result;
  if (node.children.empty()) return {node.label == true ? kSkip : kDrop};
  std::map<Value, Row> rows;
  for (auto& [value, children] : node.children) {
    Row& row = rows[value];
    for (auto& [to, child] : children) row.emplace_back(to, generalise(spps, *child, field + 1));
  }
  std::optional<Default> best;
  std::size_t least = 0;
  for (const auto& [value, row] : rows) {
    Default candidate(value, row);
    if (best && candidate.keep == best->keep && candidate.assignments == best->assignments) {
      continue;
    }
    const std::size_t size = candidate.size_with(rows);
    if (best && size >= least) continue;
    best = std::move(candidate);
    least = size;
  }
  return node.result.emplace(Sized{best ? best->build(spps, field, rows) : kDrop, least});
}

void Epp::forget(Node& node) {
  node.result.reset();
  for (auto& [value, children] : node.children) {
    for (auto& [to, child] : children) forget(*child);
  }
}

}  // namespace nkprobe
