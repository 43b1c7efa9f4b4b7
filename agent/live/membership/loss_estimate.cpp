#include "agent/live/membership/loss_estimate.hpp"

#include <algorithm>
#include <cmath>

namespace nkprobe {
namespace {

constexpr double kLossesToJudge = 5;  // On one path or step, before its own rate counts.
constexpr double kTrialsToJudge = 100;
constexpr double kMostForWantOfTrials = 0.15;

}  // namespace

template <typename Key>
void LossEstimate::Counts<Key>::add(const Key& key, Count more) {
  for (Count* count : {&all, &each[key]}) {
    count->lost += more.lost;
    count->tried += more.tried;
  }
}

template <typename Key>
double LossEstimate::Counts<Key>::worst() const {
  if (all.lost == 0) return 0;
  double rate =
      std::min((all.lost + 2 * std::sqrt(all.lost) + 3) / all.tried, kMostForWantOfTrials);
  if (all.tried >= kTrialsToJudge) rate = std::max(rate, all.rate());
  for (const auto& [key, count] : each) {
    if (count.lost < kLossesToJudge || count.tried < kTrialsToJudge) continue;
    // The highest of many rates is partly luck.
    rate = std::max(rate, (count.lost - std::sqrt(count.lost)) / count.tried);
  }
  return rate;
}

LossEstimate::Place LossEstimate::place_of(const Rewrite& hop) const {
  Place place;
  for (const Change& change : hop) {
    if (change.field == switch_field_) place.first = change.value;
    if (change.field == port_field_) place.second = change.value;
  }
  return place;
}

void LossEstimate::add(const OutcomeTable& outcomes, const TrialSummary& summary,
                       std::span<const OutcomeId> trials) {
  const Outcome& outcome = outcomes[summary.outcome];
  if (summary.outcome == kSilence || outcome.balanced) return;
  const auto count = static_cast<double>(trials.size());
  Count whole{0, count * static_cast<double>(outcome.paths.size())};
  for (const std::size_t shown : summary.shown) whole.lost += count - static_cast<double>(shown);
  paths_.add(summary.outcome, whole);
  if (outcome.paths.size() > 1) return;

  const std::vector<Rewrite>& hops = outcome.paths[0].hops;
  const std::size_t steps = std::max<std::size_t>(hops.size(), 1);
  double tried = count;
  for (std::size_t step = 0; step < steps; ++step) {
    const auto lost = static_cast<double>(std::ranges::count_if(trials, [&](OutcomeId id) {
      return id != summary.outcome &&
             std::min(outcomes[id].paths[0].hops.size(), steps - 1) == step;
    }));
    steps_.add(hops.empty() ? Place{} : place_of(hops[step]), {lost, tried});
    tried -= lost;
  }
}

}  // namespace nkprobe
