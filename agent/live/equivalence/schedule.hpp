// Which stage gets the next batch.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {

// The next batch goes to the stage that has lately found the most for its probes. While none is
// finding anything, they share the batches by weight. It knows nothing of the budget, so a run with
// a larger one takes the same steps, and then more.
class Schedule {
 public:
  enum class Role : std::uint8_t {
    kPlanned,  // Must run to its end. These take their turns in the order that they were added.
    kSide,     // Runs beside the plan, and after it for as long as it is finding rules.
    kDeep,     // Runs after the plan, if there are packets to spare, until it has no more.
  };

  // `covers` is what the coverage may claim once the stage has ended.
  void add(Role role, double weight, std::unique_ptr<Stage> stage,
           std::optional<Sweep> covers = std::nullopt);

  // Fills the empty batch, and gives its stage. Null if nothing is worth sending to a chart of this
  // version.
  const Stage* next(std::vector<Packet>& batch, std::size_t count, std::size_t version, bool deep);
  void report(std::uint64_t probes, std::uint64_t faults);  // Of that batch, with its mending.

  bool plan_done() const;
  double planned_left() const;
  double deep_sweep_left() const;  // Of the next one.
  double best_yield() const;       // Faults for each probe.
  const std::vector<Sweep>& swept() const { return swept_; }

 private:
  struct Entry {
    Role role;
    double weight;
    std::unique_ptr<Stage> stage;
    std::optional<Sweep> covers;
    double faults = 0;  // Both fade with each batch.
    double probes = 0;
    double shared = 0;  // Probes that it got by weight, over that weight.
    double barren = 0;  // Probes since it last found a fault.
    std::uint64_t last_turn = 0;
    std::size_t empty_at = 0;  // The chart's version when it last had nothing to give.

    double yield() const { return faults / (probes + 1); }
  };

  std::vector<Entry*> ready(std::size_t version, bool deep);
  Entry* choose(std::size_t version, bool deep, std::size_t& count);
  void note_end(Entry& entry);

  std::vector<Entry> entries_;
  std::vector<Sweep> swept_;
  Entry* current_ = nullptr;
  bool by_weight_ = false;
  double share_clock_ = 0;
  std::uint64_t turn_ = 0;
};

// All the stages for a config. `first` are packets that the caller wants tried before the rest.
Schedule make_schedule(const Config& config, const Plan& plan, PacketChooser& chooser, Tried& tried,
                       std::uint64_t seed, std::vector<Packet> first);

}  // namespace nkprobe
