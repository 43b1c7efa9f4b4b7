// What samples say about how often a model is wrong.
#pragma once

#include <cstdint>

#include "agent/config/config.hpp"

namespace nkprobe {

// The part of the risk that the n-th attempt at a bound may use, counted from 1. The parts add up
// to the whole, so the confidence holds however many attempts it takes.
double attempt_risk(const Equivalence& wanted, int attempt);

// The samples that bound the error as wanted in that attempt, if all agree.
std::uint64_t samples_needed(const Equivalence& wanted, int attempt);

// Clopper and Pearson's upper bound on the chance of a miss: were it any higher, so few misses
// would have a chance under `risk`.
double miss_bound(std::uint64_t misses, std::uint64_t samples, double risk);

}  // namespace nkprobe
