// The two oracles of a live target.
#pragma once

#include <exception>

#include "agent/live/equivalence/compile.hpp"
#include "agent/live/equivalence/equivalence_oracle.hpp"
#include "learner/exact_teacher.hpp"

namespace nkprobe {

// The wire contradicted the sampler's chart, which has since been mended. Earlier answers may have
// been wrong, so learning starts again with a new teacher.
class Refuted : public std::exception {};

// An equivalence query is put to the chart that sampling has made, which names the lowest packets
// that the hypothesis gets wrong. No counterexample or membership answer is given until the first
// packet of its string has been probed, and has done as the chart says.
class LiveTeacher : public Teacher {
 public:
  // The sampler must have made its survey.
  LiveTeacher(SppManager& spps, EquivalenceOracle& sampler, const OutcomeTable& outcomes,
              Spp scope);

  std::vector<Field> fields() const override { return charted_.fields(); }
  Spp scope() const override { return charted_.scope(); }
  std::vector<bool> membership(std::span<const GuardedString> words) override;
  std::vector<GuardedString> equivalence(const Automaton& hypothesis, std::size_t limit) override;
  std::vector<Spp> held() const override { return charted_.held(); }

  Spp balanced() const { return compiled_.balanced; }

 private:
  void probe_first_packets(std::span<const GuardedString> words);

  EquivalenceOracle& equivalence_;
  const Space& space_;
  Compiled compiled_;
  ExactTeacher charted_;
};

}  // namespace nkprobe
