// Finding the exact values at which behaviour changes.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "learner/chart/oracle.hpp"

namespace nkprobe {

// Narrows all gaps at once, until `lo` and `hi` are neighbours in the scope. Only one change is
// followed in each, so a hash cannot multiply them. Aligned values are tried first, so a /24
// boundary costs no steps for the low byte. Rounds with under `spare` packets are filled with finer
// guesses. Gives nothing if the oracle does.
std::optional<std::vector<Gap>> descend(const ChartScope& scope, ChartOracle& oracle,
                                        std::vector<Gap> gaps, std::size_t spare);

}  // namespace nkprobe
