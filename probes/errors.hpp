// The two ways in which probing fails.
#pragma once

#include <stdexcept>

namespace nkprobe::probes {

// Probing cannot start. The message names the cause and the remedy.
class SetupError : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Probing cannot go on, and the unfinished batch says nothing about the target.
class Stopped : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace nkprobe::probes
