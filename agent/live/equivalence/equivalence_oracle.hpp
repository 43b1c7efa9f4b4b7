// Tests a chart of the target in stages, and mends it, until fresh samples find no fault.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "agent/live/equivalence/questions.hpp"
#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {

// Given the same seed and the same answers, it asks the same questions, whatever the store already
// holds. A resumed run therefore retraces its steps from the store. After any exception it
// is spent, and only chart() and coverage() may be used.
class EquivalenceOracle {
 public:
  using OnStage = std::function<void(const std::string&)>;

  EquivalenceOracle(const Config& config, const Plan& plan, const Space& space,
                    RetryingProber& prober, MembershipOracle& oracle, std::uint64_t seed,
                    OnStage on_stage);

  void survey();
  // Probes the packets. If the chart has any of them wrong, it is mended and tested afresh, and the
  // answer is false.
  bool bears_out(std::span<const Packet> packets);

  // False once an answer that the chart rests on has been taken back. Nothing more is then asked,
  // and a new oracle must start over from the corrected store.
  bool stands() const { return !chart_.halted() && !questions_.revised(); }

  const Space& space() const { return space_; }
  const Chart& chart() const { return chart_; }
  const Coverage& coverage() const { return coverage_; }  // Only what has been completed.

 private:
  Random stream() { return {seed_, streams_++}; }
  template <typename Stage>
  void run(const std::string& name, Stage stage);
  void enumerate();
  void explore();
  void guess();
  void find_routes(const Sweep& planned);
  // `swept`, if given, gains the place in the store of each packet.
  void sweep(const Sweep& planned, int from_pass, int to_pass,
             std::vector<ProbeCache::Index>* swept = nullptr);
  void cross();
  void replay();
  void retest_if_wrong(ProbeCache::Index index, const Test& test);
  void sample();
  void conclude();

  const Config& config_;
  const Plan& plan_;
  const Space& space_;
  RetryingProber& prober_;
  MembershipOracle& oracle_;
  std::uint64_t seed_;
  OnStage on_stage_;
  std::uint64_t allowance_;
  Questions questions_;
  Chart chart_;
  PacketChooser chooser_;
  Coverage coverage_;
  std::vector<Packet> queue_;
  std::size_t queue_limit_ = 256;
  std::uint64_t streams_ = 0;
  int attempts_ = 0;
};

}  // namespace nkprobe
