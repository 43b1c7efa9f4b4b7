// The two ways in which a command fails, and their exit codes.
#pragma once

#include <stdexcept>

namespace nkprobe {

inline constexpr int kExitDone = 0;
inline constexpr int kExitFound = 1;  // A violation or a difference.
inline constexpr int kExitBadInput = 2;
inline constexpr int kExitInconclusive = 3;

// Bad usage, input or environment: exit 2. The message names the cause and the remedy.
class UserError : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The work could not be finished, and what is known is saved: exit 3.
class Inconclusive : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace nkprobe
