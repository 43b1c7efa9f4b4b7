// Finding the exact values at which behaviour changes.
#pragma once

#include <cstddef>
#include <vector>

#include "agent/live/membership/membership_oracle.hpp"

namespace nkprobe {

// A packet that has different outcomes with `lo` and with `hi` in one field.
struct Gap {
  std::size_t owner = 0;  // The caller's own; handed back.
  Packet packet;
  FieldId field = 0;
  Value lo = 0;
  Value hi = 0;
};

// Narrows all gaps at once, until `lo` and `hi` are neighbours in the scope. Only one change is
// followed in each, so a hash cannot multiply them. Aligned values are tried first, so a /24
// boundary costs no steps for the low byte. Rounds with under `spare` probes are filled with finer
// guesses.
std::vector<Gap> descend(const Space& space, MembershipOracle& oracle, std::vector<Gap> gaps,
                         std::size_t spare);

}  // namespace nkprobe
