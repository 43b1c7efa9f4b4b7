#include "agent/live/membership/retry_policy.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <sstream>

#include "agent/config/config.hpp"

namespace nkprobe {
namespace {

constexpr double kEnoughToJudge = 200;  // Trials of one balanced outcome, before its shares count.
constexpr int kRarestBranch = 64;
constexpr double kEnoughControls = 300;  // Loss of 1% would have shown, 19 times in 20.
constexpr std::array kLossLevels{1, 5, 15, 30, 50, 70, 85};
constexpr int kUnmeasuredLoss = 30;
constexpr double kMargin = 1.25;

// After this many trials, something that each misses with chance `miss` is unseen with `risk`.
std::size_t trials_to_see(double miss, double risk) {
  return miss <= risk ? 1 : static_cast<std::size_t>(std::ceil(std::log(risk) / std::log(miss)));
}

// The lowest level that leaves room for the loss to double, or to grow by 15 points.
int level_above(double loss) {
  const double wanted = 100 * std::min(2 * loss, loss + 0.15);
  const auto* const level = std::ranges::find_if(kLossLevels, [&](int at) { return at >= wanted; });
  return level == kLossLevels.end() ? kLossLevels.back() : *level;
}

}  // namespace

std::size_t RetryPolicy::trials(const Outcome& outcome, Stakes stakes) const {
  const bool firm = stakes == Stakes::kFirm;
  const bool unsure = may_be_cut_short(outcome);
  std::size_t needed = firm ? 2 : 1;
  // Whoever asks for more retries than the default gets them for every silence.
  const bool spared = stakes == Stakes::kPredicted && measured_ && retries_ <= Probing{}.retries;
  if (unsure && has_drop(outcome) && !spared) {
    needed = std::max<std::size_t>(firm ? 3 : 1, static_cast<std::size_t>(retries_) + 1);
  }
  const double worst = assumed_.loss_percent / 100.0;
  if (worst > 0 && (unsure || assumed_.lost_copies)) {
    const double risk = spared ? kPredictedRisk : kRoutineRisk;
    needed = std::max(needed,
                      firm ? trials_to_see(worst, kFirmRisk) : trials_to_see(likely_loss_, risk));
  }
  if (assumed_.rarest_branch > 0) {
    // There may be one branch more than has been seen.
    const double seen = outcome.balanced ? static_cast<double>(outcome.paths.size()) : 1;
    const double share = (1 - worst) / std::max<double>(seen + 1, assumed_.rarest_branch);
    needed = std::max(needed, trials_to_see(1 - share, firm ? kFirmRisk : kRoutineBranchRisk));
  }
  return needed;
}

std::size_t RetryPolicy::support(const TrialSummary& summary, std::size_t trials) const {
  return has_one_path() && summary.shown.size() == 1 ? summary.shown[0] : trials;
}

void RetryPolicy::learn(const OutcomeTable& outcomes, const TrialSummary& summary,
                        std::span<const OutcomeId> trials) {
  const Outcome& outcome = outcomes[summary.outcome];
  cut_short_ = cut_short_ || summary.cut_short;
  copies_ = copies_ || (!outcome.balanced && outcome.paths.size() > 1);
  if (outcome.balanced) learn_branches(summary, trials.size());
  estimate_.add(outcomes, summary, trials);
}

double RetryPolicy::measured_loss() const {
  return has_one_path() ? estimate_.worst_step() : estimate_.worst_path();
}

bool RetryPolicy::tighten() {
  const Assumptions before = assumed_;
  assumed_.rarest_branch = std::max(assumed_.rarest_branch, rarest_branch_);
  if (cut_short_ || assumed_.loss_percent > 0) {
    assumed_.lost_copies = assumed_.lost_copies || copies_;
    // Loss on balanced paths cannot be counted, since nothing tells which path a lost packet took.
    const double loss = measured_loss();
    const bool unmeasured = cut_short_ && (loss == 0 || assumed_.rarest_branch > 0);
    assumed_.loss_percent =
        std::max({assumed_.loss_percent, level_above(loss), unmeasured ? kUnmeasuredLoss : 0});
    likely_loss_ = std::max({likely_loss_, kMargin * loss, unmeasured ? 0.1 : 0});
    likely_loss_ = std::min(likely_loss_, assumed_.loss_percent / 100.0);
  }
  return assumed_ != before;
}

void RetryPolicy::relax() {
  if (estimate_.total().tried < kEnoughControls) return;
  measured_ = true;
  if (assumed_.loss_percent == 0 || assumed_.rarest_branch > 0) return;
  const double loss = measured_loss();
  if (cut_short_ && loss == 0) return;
  assumed_.loss_percent = std::min(assumed_.loss_percent, level_above(kMargin * loss));
  likely_loss_ = std::min(kMargin * loss, assumed_.loss_percent / 100.0);
}

void RetryPolicy::learn_branches(const TrialSummary& summary, std::size_t trials) {
  Branches& branches = branches_[summary.outcome];
  branches.shown.resize(summary.shown.size());
  branches.trials += trials;
  for (std::size_t i = 0; i < summary.shown.size(); ++i) branches.shown[i] += summary.shown[i];
  rarest_branch_ = std::max(rarest_branch_, 2);
  if (static_cast<double>(branches.trials) < kEnoughToJudge || branches.shown.empty()) return;
  const double share = static_cast<double>(std::ranges::min(branches.shown)) /
                       static_cast<double>(branches.trials) / (1 - assumed_.loss_percent / 100.0);
  while (rarest_branch_ < kRarestBranch && share * rarest_branch_ < 0.75) rarest_branch_ *= 2;
}

std::string RetryPolicy::encode() const {
  return fmt::format("{} {} {:d} {:d}", assumed_.loss_percent, assumed_.rarest_branch,
                     assumed_.lost_copies, measured_);
}

void RetryPolicy::decode(const std::string& text) {
  std::istringstream(text) >> assumed_.loss_percent >> assumed_.rarest_branch >>
      assumed_.lost_copies >> measured_;
  assumed_.loss_percent = std::clamp(assumed_.loss_percent, 0, kLossLevels.back());
  assumed_.rarest_branch = std::clamp(assumed_.rarest_branch, 0, kRarestBranch);
  likely_loss_ = assumed_.loss_percent / 200.0;
}

}  // namespace nkprobe
