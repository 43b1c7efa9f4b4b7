#include <gtest/gtest.h>

#include "learner/netkat/reference.hpp"

namespace nkprobe {
namespace {

constexpr TermShape kSmallTerms{.fields = 2, .values = 2, .size = 8};
constexpr std::size_t kDupsCompared = 2;

template <typename Body>
void for_random_terms(Body body) {
  for (std::uint64_t seed = 0; seed < 150; ++seed) {
    std::mt19937_64 random(seed);
    SppManager spps;
    const Term a = random_term(random, kSmallTerms);
    const Term b = random_term(random, kSmallTerms);
    SCOPED_TRACE(term_text(a) + " and " + term_text(b));
    body(spps, a, b);
  }
}

TEST(AutomatonProperties, EveryOperationAgreesWithTheReference) {
  for_random_terms([](SppManager& spps, const Term& term, const Term& other) {
    const Automaton a = compile_term(spps, term);
    for (const Packet& input : all_packets(kSmallTerms)) {
      const auto expected = reference_strings(term, input, kDupsCompared);
      ASSERT_TRUE(reference_strings(spps, a, input, kDupsCompared) == expected);
      for (const GuardedString& word : expected) ASSERT_TRUE(accepts(spps, a, word));
      for (const GuardedString& word : reference_strings(other, input, 1)) {
        ASSERT_EQ(accepts(spps, a, word), expected.contains(word));
      }
    }
  });
}

TEST(AutomatonProperties, LabelsOfOneStateShareNoPair) {
  for_random_terms([](SppManager& spps, const Term& a, const Term& b) {
    for (const State& state : sequence(spps, compile_term(spps, a), compile_term(spps, b)).states) {
      Spp used = kDrop;
      for (const Transition& edge : state.transitions) {
        ASSERT_EQ(spps.intersect(used, edge.label), kDrop);
        used = spps.unite(used, edge.label);
      }
    }
  });
}

TEST(AutomatonProperties, CounterexamplesAreRealAndShortest) {
  for_random_terms([](SppManager& spps, const Term& left, const Term& right) {
    const Automaton a = compile_term(spps, left);
    const Automaton b = compile_term(spps, right);
    const auto word = least_counterexample(spps, a, b, kSmallTerms.fields);
    ASSERT_EQ(equivalent(spps, a, b), !word.has_value());
    EXPECT_TRUE(word == least_string(spps, exclusive_or(spps, a, b), kSmallTerms.fields));
    const Term difference{Term::Kind::kXor, {left, right}};
    if (word) {
      const auto same_start = reference_strings(difference, word->front(), word->size() - 2);
      ASSERT_TRUE(!same_start.empty() && *same_start.begin() == *word);
      if (word->size() == 2) return;
    }
    for (const Packet& input : all_packets(kSmallTerms)) {
      EXPECT_TRUE(reference_strings(difference, input, word ? word->size() - 3 : 2).empty());
    }
  });
}

TEST(AutomatonProperties, SlidingAndDenestingAreProved) {
  for_random_terms([](SppManager& spps, const Term& left, const Term& right) {
    const Automaton a = compile_term(spps, left);
    const Automaton b = compile_term(spps, right);
    EXPECT_TRUE(equivalent(spps, sequence(spps, a, star(spps, sequence(spps, b, a))),
                           sequence(spps, star(spps, sequence(spps, a, b)), a)));
    EXPECT_TRUE(equivalent(spps, star(spps, unite(spps, a, b)),
                           star(spps, sequence(spps, star(spps, a), star(spps, b)))));
  });
}

TEST(AutomatonProperties, LiveAndOutputPacketsAreThoseOfTheStrings) {
  for_random_terms([](SppManager& spps, const Term& term, const Term&) {
    const Automaton a = compile_term(spps, term);
    const Spp live = live_packets(spps, a)[0];
    const Spp outputs = output_packets(spps, a);
    for (const Packet& packet : all_packets(kSmallTerms)) {
      const Automaton only = automaton_of(spps.test(packet));
      ASSERT_EQ(spps.holds(live, packet), !equivalent(spps, sequence(spps, only, a), {}));
      ASSERT_EQ(spps.holds(outputs, packet), !equivalent(spps, sequence(spps, a, only), {}));
    }
  });
}

TEST(AutomatonProperties, TrimKeepsTheStringsFromItsInputsAndNothingUnused) {
  for_random_terms([](SppManager& spps, const Term& term, const Term&) {
    const Automaton a = compile_term(spps, term);
    const Spp inputs = spps.test(0, 1);
    const Automaton trimmed = trim(spps, a, inputs);
    EXPECT_TRUE(equivalent(spps, trimmed, sequence(spps, automaton_of(inputs), a)));
    EXPECT_EQ(trim(spps, trimmed), trimmed);
    const std::vector<Spp> live = live_packets(spps, trimmed);
    EXPECT_EQ(live, reachable_packets(spps, trimmed, live[0]));
  });
}

TEST(AutomatonProperties, TrimNumbersStatesByContent) {
  for_random_terms([](SppManager& spps, const Term& term, const Term&) {
    const Automaton a = compile_term(spps, term);
    Automaton shuffled = a;
    std::reverse(shuffled.states.begin() + 1, shuffled.states.end());
    for (State& state : shuffled.states) {
      std::reverse(state.transitions.begin(), state.transitions.end());
      for (Transition& edge : state.transitions) {
        if (edge.target != 0) edge.target = static_cast<StateId>(a.states.size()) - edge.target;
      }
    }
    EXPECT_EQ(trim(spps, shuffled), trim(spps, a));
  });
}

}  // namespace
}  // namespace nkprobe
