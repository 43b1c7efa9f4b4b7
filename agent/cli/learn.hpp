// A live run as the commands learn and audit start it.
#pragma once

#include "agent/cli/commands.hpp"
#include "agent/cli/run_folder.hpp"
#include "agent/config/config.hpp"

namespace nkprobe {

RunResult learn_config(const Config& config, const Arguments& arguments, const RunFolder& folder);

}  // namespace nkprobe
