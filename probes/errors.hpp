// The two ways in which probing fails.
#pragma once

#include <stdexcept>
#include <string>

namespace nkprobe::probes {

// Probing cannot start. The message names the cause and the remedy.
class SetupError : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Probing cannot go on, and the unfinished batch says nothing about the target.
class Stopped : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Nothing that used to be delivered is any more.
class Outage : public Stopped {
 public:
  explicit Outage(const std::string& what) : Stopped(what) {}
};

}  // namespace nkprobe::probes
