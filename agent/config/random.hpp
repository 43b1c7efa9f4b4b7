// Seeded random numbers.
#pragma once

#include <cstdint>
#include <random>

#include "learner/netkat/value.hpp"

namespace nkprobe {

// Draws the same numbers on every platform, which the standard distributions do not.
class Random {
 public:
  // Different streams of one seed are independent.
  Random(std::uint64_t seed, std::uint64_t stream);

  Unsigned up_to(Unsigned last);  // From 0 to `last`, both included.
  std::size_t below(std::size_t count) { return engine_() % count; }

 private:
  std::mt19937_64 engine_;
};

}  // namespace nkprobe
