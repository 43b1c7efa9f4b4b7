// Clearing a target's state between packets.
#pragma once

#include <memory>

#include "agent/live/wire/wire.hpp"

namespace nkprobe {

// Runs the config's `reset` command before each group of packets that cannot affect each other:
// those from one port, or single ones if source MACs vary. Gives `wire` back if there is no such
// command. Sending throws UserError if the command fails.
std::unique_ptr<Wire> with_reset(std::unique_ptr<Wire> wire, const Config& config);

}  // namespace nkprobe
