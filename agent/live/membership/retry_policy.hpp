// How many trials an answer needs, given what this wire has shown of loss and balancing.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <string>
#include <vector>

#include "agent/live/membership/trial_summary.hpp"

namespace nkprobe {

class RetryPolicy {
 public:
  // The chance that a routine answer, and one that is built on, misses a path.
  static constexpr double kRoutineRisk = 1e-4;
  static constexpr double kRoutineBranchRisk = 1e-2;
  static constexpr double kFirmRisk = 1e-9;

  // What the firm rule assumes. It only ever tightens, and answers taken before then need review.
  struct Assumptions {
    int loss_percent = 0;
    int rarest_branch = 0;  // A branch has at least one packet in this many; 0 if none was seen.
    bool lost_copies = false;
    bool operator==(const Assumptions&) const = default;
  };

  explicit RetryPolicy(int retries) : retries_(retries) {}

  std::size_t trials(const Outcome& outcome, bool firm) const;
  // Whether this balanced outcome has been borne out before.
  bool knows(OutcomeId id) const { return branches_.contains(id); }
  void learn(const Outcome& outcome, const TrialSummary& summary,
             std::span<const OutcomeId> trials);

  const Assumptions& assumptions() const { return assumed_; }
  double loss() const { return all_.rate(); }
  std::string encode() const;
  void decode(const std::string& text);

 private:
  struct Losses {
    double lost = 0;
    double tried = 0;
    double rate() const { return tried > 0 ? lost / tried : 0; }
  };
  struct Branches {
    std::vector<std::size_t> shown;
    std::size_t trials = 0;
  };

  void learn_loss(const Outcome& outcome, const TrialSummary& summary,
                  std::span<const OutcomeId> trials);
  void learn_branches(const TrialSummary& summary, std::size_t trials);

  int retries_;
  Assumptions assumed_;
  bool copies_ = false;
  double worst_loss_ = 0;  // Of any one outcome that has been tried often.
  Losses all_;
  absl::flat_hash_map<OutcomeId, Losses> losses_;
  absl::flat_hash_map<OutcomeId, Branches> branches_;
};

}  // namespace nkprobe
