// Tests a chart of the target in stages, and mends it, until fresh samples bound its error.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "agent/live/equivalence/questions.hpp"
#include "agent/live/equivalence/schedule.hpp"

namespace nkprobe {

// Given the same seed and the same answers, it asks the same questions, whatever the store already
// holds. A resumed run therefore retraces its steps from the store. After any exception it is
// spent, and only its const members may be used.
//
// Where the budget leaves nothing to mend a fault with, the packet that showed it becomes an
// *exception*: the diagram has that one packet right. That can only lower the error, so a bound
// that was taken before still holds.
class EquivalenceOracle {
 public:
  struct Parts {
    const Config& config;
    const Plan& plan;
    const Space& space;
    RetryingProber& prober;
    MembershipOracle& membership;
    Spending& spending;
    std::uint64_t seed;
    std::vector<Packet> first_packets;  // In scope.
    std::function<void(const std::string&)> on_stage;
  };

  explicit EquivalenceOracle(Parts parts);

  // Searches, and bounds the error. The diagram then has every stored answer right.
  void survey();
  // Probes the packets, as far as the budget goes. If the diagram has any of them wrong, it is
  // changed and the answer is false.
  bool bears_out(std::span<const Packet> packets);

  // False once an answer that the chart rests on has been taken back. Nothing more is then asked,
  // and a new oracle must start over from the corrected store.
  bool stands() const {
    return !questions_.revised() && (!chart_.halted() || questions_.declined());
  }
  // The search was ended with faults that may be left, and is not taken up again for the learner.
  bool cut_short() const { return coverage_.budget_spent || excepted_.has_value(); }

  bool is_far() const { return parts_.spending.wait_cost() > 0; }  // Each batch costs a long wait.

  const Space& space() const { return parts_.space; }
  const Chart& chart() const { return chart_; }
  const Diagram& diagram() const { return excepted_ ? *excepted_ : chart_.diagram(); }
  Coverage coverage() const;   // Only what has been completed.
  double probes_left() const;  // An estimate, from the plan and from what has been found.

 private:
  struct Samples {
    std::uint64_t all = 0;
    std::uint64_t uniform = 0;
    std::uint64_t uniform_misses = 0;
    std::vector<Packet> misses;
  };

  // Searching, in equivalence_oracle.cpp.
  bool may_mend() const { return stands() && !chart_.halted() && !coverage_.budget_spent; }
  std::size_t batch_size() const;
  bool search_once();
  void search();
  bool test_within_budget(std::span<const Packet> packets);
  std::vector<Packet> misfits(bool of_whole_store) const;
  void replay(bool whole_store);
  void conclude();

  // Bounding, in fresh_samples.cpp.
  Samples sample(std::uint64_t count, std::size_t most_misses);
  bool bound_error();
  bool except(std::span<const Packet> packets);

  Parts parts_;
  Questions questions_;
  Chart chart_;
  PacketChooser chooser_;
  Tried tried_;
  Schedule schedule_;
  Coverage coverage_;
  std::optional<Diagram> excepted_;
  std::uint64_t deep_until_ = 0;  // In questions asked.
  std::uint64_t replayed_at_ = 0;
  std::size_t replayed_version_ = 0;
  std::uint64_t samples_left_ = 0;
  int attempts_ = 0;
};

}  // namespace nkprobe
