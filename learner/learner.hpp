// Learning a NetKAT model from a teacher.
#pragma once

#include <cstdint>
#include <functional>
#include <stdexcept>

#include "learner/teacher.hpp"

namespace nkprobe {

enum class Algorithm : std::uint8_t { kNklstar, kSpp, kPnka };

struct LearnerCounts {
  std::uint64_t membership_queries = 0;  // Distinct strings.
  std::uint64_t equivalence_queries = 0;
  std::uint64_t counterexamples = 0;
  std::uint64_t states = 0;
};

struct LearnerOptions {
  Algorithm algorithm = Algorithm::kNklstar;
  bool paper = false;  // The algorithms as published, with every improvement off.
  // Called with each hypothesis, whose handles last until the next call. It may throw to stop.
  std::function<void(const Automaton&, const LearnerCounts&)> on_round;
};

struct Learned {
  Automaton automaton;  // Agrees with the teacher in scope, and accepts nothing outside it.
  LearnerCounts counts;
};

// The algorithm cannot take this target: dup for the SPP learner, too many packets for PNKA.
class Unlearnable : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The PNKA learner asks about the cube of this many strings.
inline constexpr int kMostPnkaPackets = 160;
void require_enumerable(double packets);  // Throws Unlearnable beyond that.

// `spps` must be the manager that the teacher uses. Handles made before the call stay valid.
Learned learn(SppManager& spps, Teacher& teacher, const LearnerOptions& options = {});

}  // namespace nkprobe
