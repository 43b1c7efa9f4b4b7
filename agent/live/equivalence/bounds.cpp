#include "agent/live/equivalence/bounds.hpp"

#include <algorithm>
#include <cmath>

namespace nkprobe {
namespace {

// The chance of at most that many misses.
double binomial_tail(std::uint64_t misses, std::uint64_t samples, double chance) {
  const auto n = static_cast<double>(samples);
  double log_term = n * std::log1p(-chance);
  double sum = std::exp(log_term);
  for (std::uint64_t i = 1; i <= misses; ++i) {
    const auto k = static_cast<double>(i);
    log_term += std::log((n - k + 1) / k * chance / (1 - chance));
    sum += std::exp(log_term);
  }
  return sum;
}

}  // namespace

double attempt_risk(const Equivalence& wanted, int attempt) {
  return (1 - wanted.confidence) / attempt / (attempt + 1);
}

std::uint64_t samples_needed(const Equivalence& wanted, int attempt) {
  const double samples = std::log(attempt_risk(wanted, attempt)) / std::log1p(-wanted.error);
  return static_cast<std::uint64_t>(std::min(1e15, std::ceil(samples)));
}

double miss_bound(std::uint64_t misses, std::uint64_t samples, double risk) {
  if (misses >= samples) return 1;
  double low = 0;
  double high = 1;
  for (int step = 0; step < 50; ++step) {
    const double middle = (low + high) / 2;
    (binomial_tail(misses, samples, middle) > risk ? low : high) = middle;
  }
  return high;
}

}  // namespace nkprobe
