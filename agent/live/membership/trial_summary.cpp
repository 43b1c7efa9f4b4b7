#include "agent/live/membership/trial_summary.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "agent/model/symbols.hpp"

namespace nkprobe {
namespace {

// The switch is the first field, and every hop sets it.
bool is_unknown_hop(const Rewrite& hop) { return !hop.empty() && hop[0].value == kUnknownSwitch; }

bool ends_in(const Outcome& outcome, End end) {
  return std::any_of(outcome.paths.begin(), outcome.paths.end(),
                     [&](const Path& path) { return path.end == end; });
}

std::vector<Path> maximal_paths(const std::set<Path>& paths) {
  std::vector<Path> maximal;
  std::copy_if(paths.begin(), paths.end(), std::back_inserter(maximal), [&](const Path& path) {
    return std::none_of(paths.begin(), paths.end(),
                        [&](const Path& other) { return &other != &path && covers(other, path); });
  });
  return maximal;
}

}  // namespace

bool covers(const Path& whole, const Path& part) {
  if (part.hops.size() > whole.hops.size()) return false;
  const bool shorter = part.hops.size() < whole.hops.size();
  const bool same_end = !shorter && part.end == whole.end && part.reply == whole.reply;
  const bool silent = part.end == End::kDropped && part.reply == Reply::kNone;
  const bool lost =
      shorter ? silent || part.end == End::kUnknown : silent && ends_unseen(whole.end);
  return (same_end || lost) && std::equal(part.hops.begin(), part.hops.end(), whole.hops.begin(),
                                          [](const Rewrite& seen, const Rewrite& real) {
                                            return seen == real || is_unknown_hop(seen);
                                          });
}

bool covers(const Outcome& whole, const Outcome& part) {
  return std::all_of(part.paths.begin(), part.paths.end(), [&](const Path& seen) {
    return std::any_of(whole.paths.begin(), whole.paths.end(),
                       [&](const Path& real) { return covers(real, seen); });
  });
}

bool has_drop(const Outcome& outcome) { return ends_in(outcome, End::kDropped); }
bool may_be_cut_short(const Outcome& outcome) {
  return std::ranges::any_of(outcome.paths, [](const Path& path) {
    return (ends_unseen(path.end) && path.reply == Reply::kNone) ||
           std::ranges::any_of(path.hops, is_unknown_hop);
  });
}

bool same_for(const Schema& schema, const Packet& sent, const Outcome& a, const Outcome& b) {
  if (a.balanced != b.balanced || a.paths.size() != b.paths.size()) return false;
  const auto alike = [](const Path& first, const Path& second) {
    return first.end == second.end && first.hops.size() == second.hops.size();
  };
  if (a.paths.size() == 1 && !alike(a.paths[0], b.paths[0])) return false;
  return std::ranges::equal(traces_of(schema, a, sent), traces_of(schema, b, sent), traces_match);
}

bool has_delivery(const Outcome& outcome) { return ends_in(outcome, End::kDelivered); }

TrialSummary summarise_trials(OutcomeTable& outcomes, std::span<const OutcomeId> trials) {
  if (std::all_of(trials.begin(), trials.end(), [&](OutcomeId id) { return id == trials[0]; })) {
    return {trials[0]};
  }
  struct Kind {
    std::size_t count = 0;
    std::size_t latest = 0;
  };
  std::map<OutcomeId, Kind> kinds;
  for (std::size_t i = 0; i < trials.size(); ++i) {
    kinds[trials[i]] = {kinds[trials[i]].count + 1, i};
  }
  std::set<Path> seen;
  for (const auto& [id, kind] : kinds) {
    seen.insert(outcomes[id].paths.begin(), outcomes[id].paths.end());
  }

  Outcome merged{maximal_paths(seen)};
  const std::size_t count = merged.paths.size();
  TrialSummary result{kSilence, count < seen.size(), true, std::vector<std::size_t>(count)};
  std::set<std::pair<std::size_t, std::size_t>> together;
  std::set<std::size_t> recent;
  for (const auto& [id, kind] : kinds) {
    const std::vector<Path>& paths = outcomes[id].paths;
    std::vector<std::size_t> present;
    for (std::size_t path = 0; path < count; ++path) {
      if (!std::binary_search(paths.begin(), paths.end(), merged.paths[path])) continue;
      for (const std::size_t earlier : present) together.emplace(earlier, path);
      present.push_back(path);
      result.shown[path] += kind.count;
      if (kind.latest >= trials.size() / 2) recent.insert(path);
    }
  }
  merged.balanced = together.size() < count * (count - 1) / 2;
  result.cut_short = result.cut_short || !merged.balanced;
  result.lasting = recent.size() == count;
  result.outcome = outcomes.intern(std::move(merged));
  return result;
}

}  // namespace nkprobe
