// Changes to one line that would explain what the wire showed, and that nothing it showed refutes.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "agent/import/evidence.hpp"

namespace nkprobe::imports {

struct Suspicion {
  // Of two that explain the same, the one with the lower rank is the likelier.
  enum class Kind : std::uint8_t {
    kMissing,
    kOtherVerdict,  // It accepts where it should drop, or the like.
    kSetting,       // A line of kind kSetting holds.
    kOtherEffect,   // It sends or rewrites otherwise.
    kOtherMatch,    // It tests `key` for other values.
    kNewMatch,      // The same, but it loses no packet, and keeps none.
    kOtherJump,
  };
  Kind kind = Kind::kMissing;
  LineId line = kNoLine;
  std::vector<std::size_t> explained;  // Mismatches, ascending.

  RuleId rule = 0;  // These are for a changed match.
  Key key = Key::kDst;
  ValueSet values;                  // What it seems to match.
  std::vector<std::size_t> inside;  // Observations that show it matching.

  int rank() const { return std::max(static_cast<int>(kind), static_cast<int>(Kind::kSetting)); }
};

// Suspicions that the wire cannot tell apart. Those of a setting come last.
using Tie = std::vector<Suspicion>;

// As few as can be found, which between them explain all that can be explained.
std::vector<Tie> likeliest_suspicions(const Intent& intent, const Evidence& evidence);

// The suspicions of a changed match, for rules that these mismatches meet or just miss.
std::vector<Suspicion> match_suspicions(const Intent& intent, const Evidence& evidence,
                                        const std::vector<std::size_t>& mismatches);

}  // namespace nkprobe::imports
