// Finding the exact values at which behaviour changes.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "learner/chart/oracle.hpp"

namespace nkprobe {

// Narrows all gaps at once, until `lo` and `hi` are neighbours in the scope. Aligned values are
// tried first, so a /24 boundary costs no steps for the low byte. The oracle's spare packets go to
// finer cuts, and to following more than one change in a gap; a hash could multiply those without
// end. Gives nothing if the oracle does.
std::optional<std::vector<Gap>> descend(const ChartScope& scope, ChartOracle& oracle,
                                        std::vector<Gap> gaps);

}  // namespace nkprobe
