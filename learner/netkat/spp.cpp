// Making, reading and reclaiming nodes. The algebra is in spp_algebra.cpp.
#include "learner/netkat/spp.hpp"

#include <absl/hash/hash.h>

#include <algorithm>

namespace nkprobe {
namespace {

std::size_t hash_of_node(FieldId field, const std::vector<Run>& runs) {
  std::size_t hash = field;
  const auto mix = [&](Value value, Spp child) {
    hash = absl::HashOf(hash, static_cast<std::uint64_t>(value),
                        static_cast<std::uint64_t>(value >> 64), child);
  };
  for (const Run& run : runs) {
    mix(run.lo, run.keep);
    for (const Assignment& assignment : run.assignments) mix(assignment.value, assignment.child);
  }
  return hash;
}

void append_run(std::vector<Run>& runs, Run run) {
  const bool same =
      !runs.empty() && runs.back().keep == run.keep && runs.back().assignments == run.assignments;
  if (!same) runs.push_back(std::move(run));
}

}  // namespace

SppManager::SppManager()
    : nodes_(2),
      interned_(0, ByContent{this}, ByContent{this}),
      memos_(static_cast<std::size_t>(Op::kExists) + 1) {}

Spp SppManager::intern(FieldId field, std::vector<Run> runs) {
  if (runs.size() == 1 && runs[0].assignments.empty()) return runs[0].keep;
  if (limit_ != nullptr && live_runs_ > limit_->most_) limit_->refuse_();
  if (free_.empty()) {
    free_.push_back(static_cast<Spp>(nodes_.size()));
    nodes_.emplace_back();
  }
  const Spp candidate = free_.back();
  Node& slot = nodes_[static_cast<std::size_t>(candidate)];
  const bool keeps = std::all_of(runs.begin(), runs.end(), [&](const Run& run) {
    return run.assignments.empty() && is_test(run.keep);
  });
  slot = {field, generation_, keeps, hash_of_node(field, runs), std::move(runs)};
  const auto [at, added] = interned_.insert(candidate);
  if (added) {
    free_.pop_back();
    slot.runs.shrink_to_fit();
    live_runs_ += slot.runs.size();
  } else {
    slot = Node{};
  }
  return *at;
}

void SppManager::tidy(std::vector<Assignment>& assignments) {
  std::sort(assignments.begin(), assignments.end(),
            [](const Assignment& a, const Assignment& b) { return a.value < b.value; });
  std::size_t kept = 0;
  for (std::size_t first = 0, end = 0; first < assignments.size(); first = end) {
    while (end < assignments.size() && assignments[end].value == assignments[first].value) ++end;
    // Pairwise, since a thousand switches may all send to one.
    for (std::size_t gap = 1; first + gap < end; gap *= 2) {
      for (std::size_t i = first; i + gap < end; i += 2 * gap) {
        assignments[i].child = unite(assignments[i].child, assignments[i + gap].child);
      }
    }
    if (assignments[first].child != kDrop) assignments[kept++] = assignments[first];
  }
  assignments.resize(kept);
}

Spp SppManager::make(FieldId field, std::vector<Run> runs) {
  std::vector<Run> canonical;
  canonical.reserve(runs.size() + 1);
  if (runs.empty() || runs.front().lo != kMinValue) canonical.emplace_back();
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const Range span = span_of(runs, i);
    Run& rest = runs[i];
    tidy(rest.assignments);
    // Assigning a value to itself keeps it, so that value becomes a run of its own.
    bool used_up = false;
    for (std::size_t k = 0; k < rest.assignments.size(); ++k) {
      const Assignment own = rest.assignments[k];
      if (!span.contains(own.value)) continue;
      if (rest.lo < own.value) append_run(canonical, rest);
      Run single{own.value, unite(rest.keep, own.child), rest.assignments};
      single.assignments.erase(single.assignments.begin() + static_cast<std::ptrdiff_t>(k));
      append_run(canonical, std::move(single));
      used_up = own.value == span.hi;
      if (!used_up) rest.lo = own.value + 1;
    }
    if (!used_up) append_run(canonical, std::move(rest));
  }
  return intern(field, std::move(canonical));
}

Spp SppManager::test(FieldId field, const ValueSet& values) {
  std::vector<Run> runs;
  for (const Range& range : values.ranges()) {
    runs.push_back({range.lo, kSkip, {}});
    if (range.hi != kMaxValue) runs.push_back({range.hi + 1, kDrop, {}});
  }
  return make(field, std::move(runs));
}

Spp SppManager::test(const Packet& packet) {
  Spp result = kSkip;
  for (auto field = static_cast<FieldId>(packet.size()); field-- > 0;) {
    result = sequence(test(field, packet[field]), result);
  }
  return result;
}

Spp SppManager::assign(FieldId field, Value value) {
  return make(field, {{kMinValue, kDrop, {{value, kSkip}}}});
}

const Run& SppManager::run_at(Spp a, Value value) const {
  const auto all = runs(a);
  return *std::prev(std::partition_point(all.begin(), all.end(),
                                         [&](const Run& run) { return run.lo <= value; }));
}

bool SppManager::contains(Spp a, const Packet& in, const Packet& out) const {
  for (FieldId f = 0; f < in.size() && a != kDrop; ++f) {
    if (field(a) != f) {
      if (in[f] != out[f]) return false;
      continue;
    }
    const Run& run = run_at(a, in[f]);
    a = in[f] == out[f] ? run.keep : kDrop;
    for (const Assignment& assignment : run.assignments) {
      if (assignment.value == out[f]) a = assignment.child;
    }
  }
  return a == kSkip;
}

void SppManager::apply(Spp a, const Packet& in, std::vector<Packet>& outputs) const {
  while (a != kDrop && a != kSkip) {
    const FieldId f = field(a);
    const Run& run = run_at(a, in[f]);
    for (const Assignment& assignment : run.assignments) {
      Packet changed = in;
      changed[f] = assignment.value;
      apply(assignment.child, changed, outputs);
    }
    a = run.keep;
  }
  if (a == kSkip) outputs.push_back(in);
}

std::optional<std::pair<Packet, Packet>> SppManager::least_pair(Spp a,
                                                                std::size_t field_count) const {
  if (a == kDrop) return std::nullopt;
  Packet in(field_count, 0);
  Packet out(field_count, 0);
  while (a != kSkip) {
    const FieldId f = field(a);
    const auto all = runs(a);
    const std::size_t index = all[0].keep == kDrop && all[0].assignments.empty() ? 1 : 0;
    const Run& run = all[index];
    in[f] = span_of(all, index).representative();
    const bool keeps =
        run.keep != kDrop && (run.assignments.empty() || in[f] < run.assignments[0].value);
    out[f] = keeps ? in[f] : run.assignments[0].value;
    a = keeps ? run.keep : run.assignments[0].child;
  }
  return std::pair{std::move(in), std::move(out)};
}

void SppManager::collect(Generation since, std::span<const Spp> keep) {
  // A node is never older than its children, so old nodes need no visit.
  const auto young = [&](Spp a) { return node(a).generation >= static_cast<std::uint32_t>(since); };
  std::vector<bool> reached(nodes_.size());
  std::vector<Spp> pending(keep.begin(), keep.end());
  while (!pending.empty()) {
    const Spp a = pending.back();
    pending.pop_back();
    if (!young(a) || reached[static_cast<std::size_t>(a)]) continue;
    reached[static_cast<std::size_t>(a)] = true;
    for (const Run& run : runs(a)) {
      pending.push_back(run.keep);
      for (const Assignment& assignment : run.assignments) pending.push_back(assignment.child);
    }
  }
  for (std::size_t i = 2; i < nodes_.size(); ++i) {
    const auto a = static_cast<Spp>(i);
    if (reached[i] || field(a) == kNoField || !young(a)) continue;
    interned_.erase(a);
    live_runs_ -= nodes_[i].runs.size();
    nodes_[i] = Node{};
    free_.push_back(a);
  }
  for (auto& memo : memos_) memo = {};
}

}  // namespace nkprobe
