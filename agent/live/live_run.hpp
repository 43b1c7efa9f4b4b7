// One attempt at learning a live target from one store.
#pragma once

#include <chrono>
#include <memory>
#include <optional>

#include "agent/live/equivalence/equivalence_oracle.hpp"
#include "agent/live/learn_live.hpp"
#include "agent/live/membership/database.hpp"

namespace nkprobe {

class LiveRun {
 public:
  using Clock = std::chrono::steady_clock;

  // Loads the store.
  LiveRun(Config config, const LearnOptions& options, const std::filesystem::path& store);

  // Call once. If the run is cut short, the model is inconclusive.
  RunResult run();

  bool resumed() const { return resumed_; }
  std::uint64_t seed() const { return result_.summary.seed; }
  // The target has contradicted the store, in this run or an earlier one.
  bool stale();

 private:
  void open();
  void warm_up();
  void spot_check();
  void learn();
  void learn_from_chart();
  void close();
  std::size_t within_budget(std::size_t wanted) const;

  void check_stop() const;
  void enter(const std::string& stage);
  void tick();
  void save();
  // Adds lines to one of the store's notes, and gives them all.
  std::vector<std::string> remember(const std::string& note, const std::vector<std::string>& lines);
  Progress progress() const;
  void keep_what_is_known();
  void describe();

  Config config_;
  const LearnOptions& options_;
  Clock::time_point started_ = Clock::now();
  Clock::time_point saved_ = started_;
  Space space_;
  OutcomeTable outcomes_;
  ProbeCache store_;
  Database database_;
  bool resumed_ = false;
  std::unique_ptr<Wire> wire_;
  std::optional<RetryingProber> prober_;
  std::optional<MembershipOracle> oracle_;
  std::optional<EquivalenceOracle> equivalence_;
  std::string stage_ = "starting";
  RunResult result_;
};

}  // namespace nkprobe
