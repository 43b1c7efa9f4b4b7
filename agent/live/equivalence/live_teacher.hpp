// The teacher that nklstar sees in a live run.
#pragma once

#include <functional>
#include <vector>

#include "agent/live/equivalence/compile.hpp"
#include "agent/live/equivalence/equivalence_oracle.hpp"
#include "learner/exact_teacher.hpp"

namespace nkprobe {

// An equivalence query is put to the chart that sampling has made, which names the lowest packets
// that the hypothesis gets wrong. No counterexample or membership answer is given until the first
// packet of its string has been probed, and has done as the chart says. Only where the search was
// cut short does the chart answer alone. On a long round trip, all are probed together at the end.
class LiveTeacher : public Teacher {
 public:
  // The oracle must have made its survey. `on_query` may throw to stop.
  LiveTeacher(SppManager& spps, EquivalenceOracle& oracle, const OutcomeTable& outcomes, Spp scope,
              const ReplyLabels& labels, std::function<void()> on_query);

  std::vector<Field> fields() const override { return charted_.fields(); }
  Spp scope() const override { return charted_.scope(); }
  std::vector<bool> membership(std::span<const GuardedString> words) override;
  std::vector<GuardedString> equivalence(const Automaton& hypothesis, std::size_t limit) override;
  std::vector<Spp> held() const override { return charted_.held(); }

  const Compiled& compiled() const { return compiled_; }
  // The wire contradicted the chart. The teacher then ends the lesson at the next equivalence
  // query, and what was learned must be thrown away.
  bool refuted() const { return refuted_; }

 private:
  void probe_first_packets(std::span<const GuardedString> words, bool last);

  EquivalenceOracle& equivalence_;
  std::function<void()> on_query_;
  Compiled compiled_;
  ExactTeacher charted_;
  std::vector<Packet> unprobed_;
  bool refuted_ = false;
};

}  // namespace nkprobe
