// Every learner, on the same random expressions.
#include <gtest/gtest.h>

#include "learner/exact_teacher.hpp"
#include "learner/learner.hpp"
#include "learner/netkat/reference.hpp"

namespace nkprobe {
namespace {
TEST(H, Q) {
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    std::mt19937_64 random(seed);
    SppManager spps;
    const Term term = random_term(random, {});
    const Automaton target = compile_term(spps, term);
    ExactTeacher teacher(spps, target, std::vector<Field>(2));
    LearnerOptions options;
    options.on_round = [&](const Automaton&, const LearnerCounts& c) {
      if (c.equivalence_queries > 200) throw std::runtime_error(term_text(term));
    };
    try {
      EXPECT_TRUE(equivalent(spps, learn(spps, teacher, options).automaton, target));
    } catch (std::exception& e) {
      ADD_FAILURE() << seed << e.what();
    }
  }
}
}  // namespace
}  // namespace nkprobe
