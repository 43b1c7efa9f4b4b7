#include "agent/live/equivalence/live_teacher.hpp"

namespace nkprobe {

LiveTeacher::LiveTeacher(SppManager& spps, EquivalenceOracle& sampler, const OutcomeTable& outcomes,
                         Spp scope)
    : equivalence_(sampler),
      space_(*sampler.chart().diagram().space),
      compiled_(compile(spps, sampler.chart().diagram(), outcomes, scope)),
      charted_(spps, compiled_.automaton, space_.schema().learner_fields(), scope) {}

void LiveTeacher::probe_first_packets(std::span<const GuardedString> words) {
  std::vector<Packet> packets;
  for (const GuardedString& word : words) {
    const bool repeat = !packets.empty() && packets.back() == word.front();
    if (!repeat && space_.contains(word.front())) packets.push_back(word.front());
  }
  if (!equivalence_.bears_out(packets)) throw Refuted();
}

std::vector<bool> LiveTeacher::membership(std::span<const GuardedString> words) {
  probe_first_packets(words);
  return charted_.membership(words);
}

std::vector<GuardedString> LiveTeacher::equivalence(const Automaton& hypothesis,
                                                    std::size_t limit) {
  std::vector<GuardedString> counterexamples = charted_.equivalence(hypothesis, limit);
  probe_first_packets(counterexamples);
  return counterexamples;
}

}  // namespace nkprobe
