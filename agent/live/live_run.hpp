// One attempt at learning a live target from one store.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "agent/live/equivalence/equivalence_oracle.hpp"
#include "agent/live/learn_live.hpp"
#include "agent/live/membership/reply_labeller.hpp"
#include "agent/live/run_store.hpp"
#include "agent/live/target_checks.hpp"

namespace nkprobe {

class LiveRun {
 public:
  using Clock = std::chrono::steady_clock;

  // Loads the store. The plan and the options must outlive the run.
  LiveRun(Config config, const Plan& plan, const LearnOptions& options,
          const std::filesystem::path& store);

  // Call once. If the run is cut short, the model is inconclusive.
  LiveResult run();

  const RunStore& store() const { return store_; }
  std::uint64_t seed() const { return result_.summary.seed; }

 private:
  // The run itself, in live_run.cpp.
  void connect();
  void learn();
  void survey();
  void refuse_silence();
  bool label_replies();
  bool build_model();
  bool passes_further_packets();
  void close(TargetChecks& checks);
  void check_stop() const;
  void enter(const std::string& stage);
  void save();

  // What it reports, in run_results.cpp.
  Progress progress() const;
  void tick();
  Probed probed() const;
  void keep_what_is_known();
  void describe_model();
  void describe_run();

  Config config_;
  const Plan& plan_;
  const LearnOptions& options_;
  Clock::time_point started_ = Clock::now();
  Clock::time_point saved_ = started_;
  RunStore store_;
  std::unique_ptr<Wire> wire_;
  std::optional<RetryingProber> prober_;
  std::optional<MembershipOracle> membership_;
  std::optional<ReplyLabeller> labeller_;
  std::optional<Spending> spending_;
  std::optional<EquivalenceOracle> equivalence_;
  std::optional<ReplyLabels> labels_;  // Of the current chart, where replies are limited.
  bool surveying_ = false;
  bool labelling_ = false;               // No estimate of the time holds then.
  std::optional<std::size_t> building_;  // The chart's version, while the model stands in for it.
  std::vector<std::string> notes_;
  std::string stage_ = "starting";
  LiveResult result_;
};

}  // namespace nkprobe
