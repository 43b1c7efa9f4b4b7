// What a live run would send.
#pragma once

#include <string>

#include "agent/config/config.hpp"
#include "agent/model/json.hpp"

namespace nkprobe {

// Checks the interfaces, prints the plan and its cost, and sends nothing. Returns the exit code.
// The caller may add lines, or keys for JSON.
int dry_run(const Config& config, bool json, const std::string& more_text, const Json& more_keys);
int dry_run(const Config& config, bool json);

}  // namespace nkprobe
