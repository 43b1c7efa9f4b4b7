// How many trials an answer needs, given what this wire has shown of loss and balancing.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "agent/live/membership/loss_estimate.hpp"

namespace nkprobe {

enum class Stakes : std::uint8_t {
  kPredicted,  // The answer only bears out a prediction.
  kRoutine,
  kFirm,  // It will be built on.
};

class RetryPolicy {
 public:
  // The chance that an answer of each kind misses a path.
  static constexpr double kPredictedRisk = 1e-3;
  static constexpr double kRoutineRisk = 1e-4;
  static constexpr double kRoutineBranchRisk = 1e-2;
  static constexpr double kFirmRisk = 1e-9;

  // What the firm rule assumes.
  struct Assumptions {
    int loss_percent = 0;
    int rarest_branch = 0;  // A branch has at least one packet in this many; 0 if none was seen.
    bool lost_copies = false;
    bool operator==(const Assumptions&) const = default;
  };

  RetryPolicy(const Schema& schema, int retries) : retries_(retries), estimate_(schema) {}

  // How many trials must support the outcome.
  std::size_t trials(const Outcome& outcome, Stakes stakes) const;
  // How many of these do. Where a packet has one path, they are those that got as far as any did:
  // only loss on the very next step could hide more, however lossy the way there.
  std::size_t support(const TrialSummary& summary, std::size_t trials) const;
  // Whether this balanced outcome has been borne out before.
  bool knows(OutcomeId id) const { return branches_.contains(id); }

  // Takes all the trials of one packet. They change what is assumed at the next call below.
  void learn(const OutcomeTable& outcomes, const TrialSummary& summary,
             std::span<const OutcomeId> trials);
  // Returns whether more is now assumed, so that firm answers taken before need review.
  bool tighten();
  // Assumes less loss if less has shown. Call it with no packet half tried, as the lost ones are.
  void relax();

  const Assumptions& assumptions() const { return assumed_; }
  const LossEstimate& estimate() const { return estimate_; }
  double loss() const { return estimate_.total().rate(); }
  std::string encode() const;
  void decode(const std::string& text);

 private:
  struct Branches {
    std::vector<std::size_t> shown;
    std::size_t trials = 0;
  };

  bool has_one_path() const { return !assumed_.lost_copies && assumed_.rarest_branch == 0; }
  double measured_loss() const;
  void learn_branches(const TrialSummary& summary, std::size_t trials);

  int retries_;
  LossEstimate estimate_;
  Assumptions assumed_;
  double likely_loss_ = 0;  // What the routine rule assumes.
  bool measured_ = false;   // Enough trials have been made for loss to show.
  bool cut_short_ = false;
  bool copies_ = false;
  int rarest_branch_ = 0;
  absl::flat_hash_map<OutcomeId, Branches> branches_;
};

}  // namespace nkprobe
