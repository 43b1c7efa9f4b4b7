// Every learner, on the same random expressions.
#include <gtest/gtest.h>

#include "learner/exact_teacher.hpp"
#include "learner/learner.hpp"
#include "learner/netkat/reference.hpp"

namespace nkprobe {
namespace {

constexpr std::uint64_t kMostRounds = 1000;

struct Pupil {
  const char* name;
  Algorithm algorithm;
  bool paper;
  TermShape shape;
  std::uint64_t seeds;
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

class Harness : public testing::TestWithParam<Pupil> {};

TEST_P(Harness, LearnsRandomExpressions) {
  const Pupil& pupil = GetParam();
  std::uint64_t nontrivial = 0;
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
    nontrivial += learned.counts.counterexamples > 1 ? 1 : 0;
  }
  EXPECT_GT(nontrivial, pupil.seeds / 3);
}

INSTANTIATE_TEST_SUITE_P(
    Learners, Harness,
    testing::Values(Pupil{"Nklstar", Algorithm::kNklstar, false, {}, 200},
                    Pupil{"NklstarOnThreeFields", Algorithm::kNklstar, false, {3, 4, 14}, 60},
                    Pupil{"PaperNklstar", Algorithm::kNklstar, true, {}, 60},
                    Pupil{"Spp", Algorithm::kSpp, false, {.fields = 3, .dup = false}, 300},
                    Pupil{"PaperSpp", Algorithm::kSpp, true, {.fields = 3, .dup = false}, 60},
                    Pupil{"Pnka", Algorithm::kPnka, false, {.values = 2, .size = 7}, 15},
                    Pupil{"PaperPnka", Algorithm::kPnka, true, {.fields = 1, .size = 7}, 60}),
    [](const auto& info) { return info.param.name; });

}  // namespace
}  // namespace nkprobe
