// What a run checks of its target, before and after learning it.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "agent/live/membership/retrying_prober.hpp"
#include "agent/live/run_store.hpp"
#include "learner/chart/chart.hpp"

namespace nkprobe {

// Both calls throw TargetChanged if the target is not one function from packets to outcomes.
struct TargetChecks {
  // Warms the target up, tests a stored run against it, looks for state, and measures loss.
  void open();
  // The model rests on answers from all through the run. Sending them again shows that they all
  // hold at its end, and so describe one configuration. Then tries what was assumed.
  void close(const Chart& chart);

  const Config& config;
  RunStore& store;
  Wire& wire;
  RetryingProber& prober;
  std::uint64_t seed;
  std::function<void(const std::string&)> on_stage;

 private:
  void warm_up();
  void spot_check();
  std::vector<Packet> varied_examples(const Chart& chart,
                                      const std::vector<Packet>& witnesses) const;
  std::size_t within_budget(std::size_t wanted) const;
};

// Keeps which silent packets may be waiting for a neighbour. Call it only after TargetChecks::open.
void note_silence(const WireReport& report, RunStore& store);
bool has_held_packets(RunStore& store);
// Makes their ends unknown, and adds the notes that say why.
void mark_silence(RunStore& store, Model& model);

}  // namespace nkprobe
