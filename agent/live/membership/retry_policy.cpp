#include "agent/live/membership/retry_policy.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <sstream>

namespace nkprobe {
namespace {

constexpr double kEnoughToJudge = 200;  // Trials of one outcome, before its own rates count.
constexpr int kRarestBranch = 64;

// After this many trials, something that each misses with chance `miss` is unseen with `risk`.
std::size_t trials_to_see(double miss, double risk) {
  return static_cast<std::size_t>(std::ceil(std::log(risk) / std::log(miss)));
}

}  // namespace

std::size_t RetryPolicy::trials(const Outcome& outcome, bool firm) const {
  const bool drop = has_drop(outcome);
  std::size_t needed = firm ? 2 : 1;
  if (drop) needed = std::max<std::size_t>(firm ? 3 : 1, static_cast<std::size_t>(retries_) + 1);
  const double worst = assumed_.loss_percent / 100.0;
  if (worst > 0) {
    const double likely = std::clamp(1.25 * std::max(worst_loss_, loss()), 0.1, worst);
    const std::size_t against_loss =
        firm ? trials_to_see(worst, kFirmRisk) : trials_to_see(likely, kRoutineRisk);
    needed = std::max(needed, drop || assumed_.lost_copies ? against_loss : needed + 1);
  }
  if (assumed_.rarest_branch > 0) {
    // There may be one branch more than has been seen.
    const double seen = outcome.balanced ? static_cast<double>(outcome.paths.size()) : 1;
    const double share = (1 - worst) / std::max<double>(seen + 1, assumed_.rarest_branch);
    needed = std::max(needed, trials_to_see(1 - share, firm ? kFirmRisk : kRoutineBranchRisk));
  }
  return needed;
}

void RetryPolicy::learn(const Outcome& outcome, const TrialSummary& summary,
                        std::span<const OutcomeId> trials) {
  if (summary.cut_short) assumed_.loss_percent = std::max(assumed_.loss_percent, 30);
  if (outcome.balanced) {
    learn_branches(summary, trials.size());
  } else {
    copies_ = copies_ || outcome.paths.size() > 1;
    if (trials.size() > 1 && summary.outcome != kSilence) learn_loss(outcome, summary, trials);
  }
  if (copies_ && assumed_.loss_percent > 0) assumed_.lost_copies = true;
}

void RetryPolicy::learn_loss(const Outcome& outcome, const TrialSummary& summary,
                             std::span<const OutcomeId> trials) {
  // The first trial is left out: its failure is often why there were more.
  const auto paths = static_cast<double>(outcome.paths.size());
  const double tried = static_cast<double>(trials.size() - 1) * paths;
  double lost = 0;
  for (const std::size_t shown : summary.shown) lost += static_cast<double>(trials.size() - shown);
  if (trials[0] != summary.outcome) lost = std::max(0.0, lost - 1);
  Losses& own = losses_[summary.outcome];
  for (Losses* losses : {&all_, &own}) *losses = {losses->lost + lost, losses->tried + tried};
  if (own.tried < kEnoughToJudge || own.lost == 0) return;
  worst_loss_ = std::max(worst_loss_, own.rate());
  for (const int level : {50, 70, 85}) {
    if (worst_loss_ * 100 > assumed_.loss_percent - 8) {
      assumed_.loss_percent = std::max(assumed_.loss_percent, level);
    }
  }
}

void RetryPolicy::learn_branches(const TrialSummary& summary, std::size_t trials) {
  Branches& branches = branches_[summary.outcome];
  branches.shown.resize(summary.shown.size());
  branches.trials += trials;
  for (std::size_t i = 0; i < summary.shown.size(); ++i) branches.shown[i] += summary.shown[i];
  assumed_.rarest_branch = std::max(assumed_.rarest_branch, 2);
  if (static_cast<double>(branches.trials) < kEnoughToJudge) return;
  const double share =
      static_cast<double>(*std::min_element(branches.shown.begin(), branches.shown.end())) /
      static_cast<double>(branches.trials) / (1 - assumed_.loss_percent / 100.0);
  while (assumed_.rarest_branch < kRarestBranch && share * assumed_.rarest_branch < 0.75) {
    assumed_.rarest_branch *= 2;
  }
}

std::string RetryPolicy::encode() const {
  return fmt::format("{} {} {:d}", assumed_.loss_percent, assumed_.rarest_branch,
                     assumed_.lost_copies);
}

void RetryPolicy::decode(const std::string& text) {
  std::istringstream(text) >> assumed_.loss_percent >> assumed_.rarest_branch >>
      assumed_.lost_copies;
  assumed_.loss_percent = std::clamp(assumed_.loss_percent, 0, 85);
  if (assumed_.loss_percent > 0) assumed_.loss_percent = std::max(assumed_.loss_percent, 30);
  assumed_.rarest_branch = std::clamp(assumed_.rarest_branch, 0, kRarestBranch);
}

}  // namespace nkprobe
