// A live run as the commands learn and audit start it.
#pragma once

#include "agent/cli/commands.hpp"
#include "agent/cli/run_folder.hpp"
#include "agent/config/config.hpp"
#include "agent/live/expected_model.hpp"
#include "agent/live/learn_live.hpp"

namespace nkprobe {

Config with_budget(Config config, const Arguments& arguments);  // That of --budget, if it is given.

LiveResult learn_config(const Config& config, const Arguments& arguments, const RunFolder& folder,
                        FurtherPackets further_packets = {},
                        const ExpectedModel* expected = nullptr);

}  // namespace nkprobe
