// What the sampler will cover, which follows from the config alone.
#pragma once

#include <cstdint>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/config/space.hpp"

namespace nkprobe {

struct Plan {
  double scope_size = 0;
  bool enumerated = false;
  std::vector<Sweep> sweeps;
  std::uint64_t samples = 0;
  std::uint64_t probes = 0;   // Of all stages, or of the whole scope.
  std::uint64_t guesses = 0;  // Of hints and likely values, before any boundary is known.
};

// Throws UserError if a resolution asks for more probes than could ever be sent.
Plan plan_learning(const Config& config);

// The fresh samples that bound the error in the n-th attempt, counted from 1. Each attempt may use
// half of the remaining risk, so the confidence holds however many it takes.
std::uint64_t samples_needed(const Equivalence& wanted, int attempt);

// The low bits that a sweep leaves free, and the numbers of the aligned blocks that it must visit.
int free_bits(Header header, int resolution);
Domain cells_of(const ValueSet& values, int free_bits);

// The most probes for one stage that guesses: about 20 seconds of sending.
std::uint64_t stage_allowance(const Probing& probing);

}  // namespace nkprobe
