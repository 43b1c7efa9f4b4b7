#include "agent/live/equivalence/live_teacher.hpp"

#include <utility>

namespace nkprobe {

LiveTeacher::LiveTeacher(SppManager& spps, EquivalenceOracle& oracle, const OutcomeTable& outcomes,
                         Spp scope, const ReplyLabels& labels, std::function<void()> on_query)
    : equivalence_(oracle),
      on_query_(std::move(on_query)),
      compiled_(compile(spps, oracle.space(), oracle.diagram(), outcomes, scope, labels)),
      charted_(spps, compiled_.automaton, oracle.space().schema().learner_fields(), scope) {}

void LiveTeacher::probe_first_packets(std::span<const GuardedString> words, bool last) {
  on_query_();
  if (refuted_ || equivalence_.cut_short()) return;
  for (const GuardedString& word : words) {
    const bool repeat = !unprobed_.empty() && unprobed_.back() == word.front();
    if (!repeat && equivalence_.space().contains(word.front())) unprobed_.push_back(word.front());
  }
  if (last || !equivalence_.is_far())
    refuted_ = !equivalence_.bears_out(std::exchange(unprobed_, {}));
}

std::vector<bool> LiveTeacher::membership(std::span<const GuardedString> words) {
  probe_first_packets(words, false);
  return charted_.membership(words);
}

std::vector<GuardedString> LiveTeacher::equivalence(const Automaton& hypothesis,
                                                    std::size_t limit) {
  if (refuted_) return {};
  std::vector<GuardedString> counterexamples = charted_.equivalence(hypothesis, limit);
  probe_first_packets(counterexamples, counterexamples.empty());
  if (refuted_) counterexamples.clear();
  return counterexamples;
}

}  // namespace nkprobe
