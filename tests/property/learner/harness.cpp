// Every learner, on the same random expressions.
#include <gtest/gtest.h>

#include <algorithm>

#include "learner/exact_teacher.hpp"
#include "learner/learner.hpp"
#include "learner/netkat/reference.hpp"

namespace nkprobe {
namespace {

constexpr std::uint64_t kMostRounds = 1000;
constexpr std::uint64_t kSeedsCountedForStates = 60;

struct Pupil {
  const char* name;
  Algorithm algorithm;
  bool paper;
  TermShape shape;
  std::uint64_t seeds;
  std::size_t spare_states = 0;  // The most that it may have beyond the fewest.
};

// Insists that each hypothesis is right on the counterexamples to all the earlier ones.
class StrictTeacher : public ExactTeacher {
 public:
  StrictTeacher(SppManager& spps, const Automaton& target, FieldId fields)
      : ExactTeacher(spps, target, std::vector<Field>(fields)), spps_(spps), target_(target) {}

  std::vector<GuardedString> equivalence(const Automaton& hypothesis, std::size_t limit) override {
    if (++rounds_ > kMostRounds) throw std::runtime_error("it does not converge");
    for (const GuardedString& word : given_) {
      EXPECT_EQ(accepts(spps_, hypothesis, word), accepts(spps_, target_, word));
    }
    std::vector<GuardedString> words = ExactTeacher::equivalence(hypothesis, limit);
    EXPECT_LE(words.size(), limit);
    given_.insert(given_.end(), words.begin(), words.end());
    return words;
  }

 private:
  SppManager& spps_;
  Automaton target_;
  std::vector<GuardedString> given_;
  std::uint64_t rounds_ = 0;
};

// The fewest states that any automaton for the target can have. Packets share states freely, so it
// is the most futures that one packet has: that of a first packet, and each other that is not
// empty.
std::size_t fewest_states(SppManager& spps, const Automaton& target, const TermShape& shape) {
  const std::vector<Spp> reached = reachable_packets(spps, target);
  const std::vector<Spp> live = live_packets(spps, target);
  std::size_t most = 1;
  for (const Packet& packet : all_packets(shape)) {
    std::vector<Automaton> futures;
    for (StateId id = 0; id < target.states.size(); ++id) {
      if (id > 0 && !spps.holds(spps.intersect(reached[id], live[id]), packet)) continue;
      Automaton future = target;
      future.states.push_back(target.states[0]);
      future.states[0] = target.states[id];
      for (State& state : future.states) {
        for (Transition& step : state.transitions) {
          if (step.target == 0) step.target = static_cast<StateId>(target.states.size());
        }
      }
      future = trim(spps, future, spps.test(packet));
      const auto same = [&](const Automaton& it) { return equivalent(spps, it, future); };
      if (std::ranges::none_of(futures, same)) futures.push_back(std::move(future));
    }
    most = std::max(most, futures.size());
  }
  return most;
}

class Harness : public testing::TestWithParam<Pupil> {};

TEST_P(Harness, LearnsRandomExpressions) {
  const Pupil& pupil = GetParam();
  std::uint64_t nontrivial = 0;
  std::uint64_t oversized = 0;
  for (std::uint64_t seed = 0; seed < pupil.seeds; ++seed) {
    std::mt19937_64 random(seed);
    SppManager spps;
    const Term term = random_term(random, pupil.shape);
    SCOPED_TRACE(term_text(term));
    const Automaton target = compile_term(spps, term);
    StrictTeacher teacher(spps, target, pupil.shape.fields);
    const Learned learned = learn(spps, teacher, {pupil.algorithm, pupil.paper});
    ASSERT_TRUE(equivalent(spps, learned.automaton, target));
    if (pupil.paper) {
      EXPECT_EQ(learned.counts.counterexamples + 1, learned.counts.equivalence_queries);
    }
    if (seed < kSeedsCountedForStates) {
      const std::size_t fewest = fewest_states(spps, target, pupil.shape);
      EXPECT_GE(learned.counts.states, fewest);
      EXPECT_LE(learned.counts.states, fewest + pupil.spare_states);
      oversized += learned.counts.states > fewest ? 1 : 0;
    }
    nontrivial += learned.counts.counterexamples > 1 ? 1 : 0;
  }
  EXPECT_GT(nontrivial, pupil.seeds / 3);
  EXPECT_EQ(oversized > 0, pupil.spare_states > 0);
}

INSTANTIATE_TEST_SUITE_P(
    Learners, Harness,
    testing::Values(Pupil{"Nklstar", Algorithm::kNklstar, false, {}, 200, 1},
                    Pupil{"NklstarOnThreeFields", Algorithm::kNklstar, false, {3, 4, 14}, 60, 1},
                    Pupil{"PaperNklstar", Algorithm::kNklstar, true, {}, 60, 2},
                    Pupil{"Spp", Algorithm::kSpp, false, {.fields = 3, .dup = false}, 300},
                    Pupil{"PaperSpp", Algorithm::kSpp, true, {.fields = 3, .dup = false}, 60},
                    Pupil{"Pnka", Algorithm::kPnka, false, {.values = 2, .size = 7}, 15, 2},
                    Pupil{"PaperPnka", Algorithm::kPnka, true, {.fields = 1, .size = 7}, 60, 2}),
    [](const auto& info) { return info.param.name; });

}  // namespace
}  // namespace nkprobe
