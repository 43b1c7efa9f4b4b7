// The only thing that a learner talks to.
#pragma once

#include <span>
#include <vector>

#include "learner/netkat/automaton.hpp"

namespace nkprobe {

// Answers queries about a language of guarded strings, in batches. Answers must agree with each
// other: a teacher that has to take one back throws, and learning starts again with a new learner.
class Teacher {
 public:
  virtual ~Teacher() = default;

  virtual std::vector<Field> fields() const = 0;

  // The test for the input packets that the queries are about. A learner may do anything outside
  // it, but the model that it returns is cut down to it.
  virtual Spp scope() const { return kSkip; }

  // For each string, whether the target has it.
  virtual std::vector<bool> membership(std::span<const GuardedString> words) = 0;

  // Up to `limit` strings, starting in scope, that the hypothesis gets wrong; none if it is right.
  // Strings with low values teach the most.
  virtual std::vector<GuardedString> equivalence(const Automaton& hypothesis,
                                                 std::size_t limit) = 0;

  // Every handle that the teacher made during learning and still needs. The learner may reclaim
  // the others between queries.
  virtual std::vector<Spp> held() const { return {}; }
};

}  // namespace nkprobe
