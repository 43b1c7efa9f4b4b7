// What a live run would send.
#pragma once

#include "agent/config/config.hpp"

namespace nkprobe {

// Checks the interfaces, prints the plan and its cost, and sends nothing. Returns the exit code.
int dry_run(const Config& config, bool json);

}  // namespace nkprobe
