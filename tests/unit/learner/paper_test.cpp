// The worked examples of "Active Learning of Symbolic NetKAT Automata".
#include <gtest/gtest.h>

#include "learner/exact_teacher.hpp"
#include "learner/learner.hpp"
#include "learner/paper/epp.hpp"
#include "tests/unit/learner/program.hpp"

namespace nkprobe {
namespace {

// Gives the counterexamples of a script, and keeps the conjectures.
class ScriptedTeacher : public ExactTeacher {
 public:
  ScriptedTeacher(SppManager& spps, const Automaton& target, std::vector<GuardedString> script)
      : ExactTeacher(spps, target, std::vector<Field>(script[0][0].size())),
        script_(std::move(script)) {}

  std::vector<GuardedString> equivalence(const Automaton& hypothesis, std::size_t limit) override {
    conjectures.push_back(hypothesis);
    if (conjectures.size() > script_.size()) return ExactTeacher::equivalence(hypothesis, limit);
    return {script_[conjectures.size() - 1]};
  }

  std::vector<Automaton> conjectures;

 private:
  std::vector<GuardedString> script_;
};

TEST(Paper, LearnsATestFromThreePairs) {
  SppManager spps;
  ScriptedTeacher teacher(spps, expression(spps, "@f=1"), {{{1}, {1}}, {{0}, {0}}, {{2}, {2}}});
  learn(spps, teacher, {Algorithm::kSpp, true});
  ASSERT_GE(teacher.conjectures.size(), 3U);
  EXPECT_EQ(teacher.conjectures[1], automaton_of(kSkip));
  EXPECT_EQ(teacher.conjectures[2], expression(spps, "@f!=0"));
  EXPECT_EQ(teacher.conjectures.back(), expression(spps, "@f=1"));
}

TEST(Paper, HypSppAgreesWithItsEvidence) {
  SppManager spps;
  Epp epp;
  epp.update({1, 2}, {3, 3}, false);
  epp.update({1, 2}, {1, 3}, true);
  epp.update({2, 2}, {1, 4}, true);
  const Spp guess = epp.hypothesis(spps);
  EXPECT_FALSE(spps.contains(guess, {1, 2}, {3, 3}));
  EXPECT_TRUE(spps.contains(guess, {1, 2}, {1, 3}));
  EXPECT_TRUE(spps.contains(guess, {2, 2}, {1, 4}));
}

TEST(Paper, TheCommonestBehaviourBecomesTheDefault) {
  SppManager spps;
  Epp epp;
  for (const Value value : {1, 2, 3, 4}) epp.update({value}, {value == 2 ? 8 : 9}, true);
  EXPECT_EQ(automaton_of(epp.hypothesis(spps)), expression(spps, "@f=2;@f:=8 + @f!=2;@f:=9"));
  EXPECT_EQ(epp.size(spps), 3U);
}

TEST(Paper, LearnsTheTwoSwitchesInSixConjectures) {
  SppManager spps;
  const Automaton target =
      expression(spps,
                 "@sw=1;@pt=1;((@pt=1;@pt:=2 + @pt=2;@pt:=1);"
                 "(@pt=1 + @pt=3 + @pt=2;(@sw=1;@sw:=2 + @sw=2;@sw:=1));dup)*;@sw=2;@pt=1");
  ScriptedTeacher teacher(spps, target,
                          {{{1, 1}, {2, 2}, {2, 1}, {2, 1}},
                           {{1, 1}, {2, 2}, {2, 2}},
                           {{1, 1}, {2, 2}, {2, 1}, {2, 1}, {2, 1}},
                           {{0, 0}, {2, 2}, {2, 1}, {2, 1}},
                           {{1, 0}, {2, 2}, {2, 1}, {2, 1}}});
  const Learned learned = learn(spps, teacher, {Algorithm::kNklstar, true});
  EXPECT_TRUE(equivalent(spps, learned.automaton, target));
  const Automaton second = expression(spps, "@sw:=2;@pt:=2;dup;(@pt:=1;dup)*");
  EXPECT_TRUE(equivalent(spps, teacher.conjectures.at(1), second));
}

TEST(Paper, LearnsTheCanonicalAutomatonOfTwoPackets) {
  SppManager spps;
  const Spp scope = spps.test(0, ValueSet({1, 2}));
  const Automaton target = expression(spps, "@f=1;(@f:=2;dup;@f:=1;dup)*;(skip + @f:=2;dup)");
  ExactTeacher teacher(spps, target, {Field{}}, scope);
  const Learned learned = learn(spps, teacher, {Algorithm::kPnka, true});
  EXPECT_TRUE(equivalent(spps, learned.automaton, target));
  EXPECT_EQ(learned.counts.equivalence_queries, 1U);
}

TEST(Learners, RefuseWhatTheyCannotTake) {
  SppManager spps;
  ExactTeacher with_dup(spps, expression(spps, "@f=1;dup"), {Field{}});
  EXPECT_THROW(learn(spps, with_dup, {Algorithm::kSpp}), Unlearnable);
  ExactTeacher wide(spps, automaton_of(kSkip), {Field{}}, spps.test(0, ValueSet({0, 65535})));
  EXPECT_THROW(learn(spps, wide, {Algorithm::kPnka}), Unlearnable);
}

}  // namespace
}  // namespace nkprobe
