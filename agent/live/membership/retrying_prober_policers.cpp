// When the prober takes loss for a policer's, and what becomes of its answers then.
#include <algorithm>

#include "agent/live/membership/retrying_prober.hpp"

namespace nkprobe {
namespace {

// Loss that the retry policy allows for is looked into a few times, and more loss more often.
constexpr std::size_t kLooksAtAnyLoss = 3;
constexpr std::size_t kMostLooks = 32;
constexpr int kMostDeepLooks = 2;
constexpr int kMostLooksAtTheDead = 3;  // Packets that do not pass even after a rest.
constexpr std::size_t kMostPolicers = 64;
constexpr double kLargestBurst = 8192;

}  // namespace

// With `surely`, only if it lost more than the retry policy allows for.
bool RetryingProber::is_starved(const Job& job, bool surely) const {
  const Observation before = known(job.index);
  const auto passing = [&](OutcomeId id) { return passes(outcomes_[id]); };
  const auto passed = static_cast<std::size_t>(std::ranges::count_if(job.trials, passing));
  const bool passed_before = before.trials > 0 && passing(before.outcome);
  if (passed == 0 && !passed_before) return false;
  const std::size_t lost = job.trials.size() - passed + (passed_before ? 0 : before.trials);
  if (lost < 2 || !surely) return lost >= 2;
  const std::size_t sure = retry_policy_.trials(outcomes_[kSilence], Stakes::kFirm);
  // A stored silence that is now contradicted would otherwise end the run.
  if (!passed_before && before.trials >= sure) return true;
  return lost >= std::min<std::size_t>(sure, 16) && lost >= 3 * passed;
}

bool RetryingProber::finds_policer(const std::vector<Job>& jobs) {
  if (examined_.size() >= kMostLooks || policers_.size() >= kMostPolicers ||
      looks_at_the_dead_ >= kMostLooksAtTheDead)
    return false;
  const auto job = std::ranges::find_if(jobs, [&](const Job& one) {
    return is_starved(one, examined_.size() >= kLooksAtAnyLoss) && !store_[one.index].doubted &&
           !examined_.contains(one.index);
  });
  if (job == jobs.end()) return false;
  examined_.insert(job->index);
  double largest = std::min(kLargestBurst, probing_.rate / 4);
  if (probing_.max_packets > 0) {
    largest = std::min(largest, static_cast<double>(probing_.max_packets) / 256);
  }
  // A target that has changed gives many such packets, and each burst would pass whole.
  const bool in_depth = is_starved(*job, true) && ++deep_looks_ <= kMostDeepLooks;
  const auto burst = static_cast<std::size_t>(largest);
  auto [policer, dead] = find_policer(wire_, outcomes_, store_.space(), timer_,
                                      store_.packet(job->index), {in_depth ? burst / 4 : 0, burst});
  looks_at_the_dead_ = dead ? looks_at_the_dead_ + 1 : 0;
  if (policer) policers_.add(std::move(*policer));
  avoid_policed_controls();
  if (!policer) return false;

  for (Index index = 0; index < store_.places(); ++index) {
    const Observation& answer = store_[index];
    if (answer.trials == 0 || !may_be_cut_short(outcomes_[answer.outcome])) continue;
    if (!policers_.holds(store_.packet(index))) continue;
    store_[index] = {.trials = answer.trials};
    store_.answer(index, kSilence, 0);
  }
  deep_looks_ = 0;
  ++revision_;
  return true;
}

void RetryingProber::avoid_policed_controls() {
  wire_.avoid_as_controls([this](const Packet& packet) { return policers_.holds(packet); });
}

}  // namespace nkprobe
