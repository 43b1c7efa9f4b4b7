// Waiting for a target's rate limits to recover.
#pragma once

#include <functional>

#include "agent/live/wire/wire.hpp"

namespace nkprobe {

// In seconds. A test can put a clock of its own behind it.
struct Timer {
  std::function<double()> now;
  std::function<void(double)> wait;
};

// The real clock. While it waits the wire goes on answering neighbours, and throws as it does.
Timer timer_of(Wire& wire);

}  // namespace nkprobe
