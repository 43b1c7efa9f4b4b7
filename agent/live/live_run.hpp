// One attempt at learning a live target from one store.
#pragma once

#include <chrono>
#include <memory>
#include <optional>

#include "agent/live/equivalence/equivalence_oracle.hpp"
#include "agent/live/learn_live.hpp"
#include "agent/live/run_store.hpp"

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
  void refuse_silence();
  bool build_model();
  bool passes_further_packets();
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
  std::optional<EquivalenceOracle> equivalence_;
  std::string stage_ = "starting";
  LiveResult result_;
};

}  // namespace nkprobe
