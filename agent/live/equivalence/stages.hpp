// The ways of choosing packets to test a chart with. Each hands its packets to `test`, which may
// improve the chart meanwhile. `allowance` bounds a stage's guesses.
#pragma once

#include <cstdint>
#include <functional>

#include "agent/live/equivalence/packet_chooser.hpp"
#include "agent/live/equivalence/plan.hpp"

namespace nkprobe {

using Test = std::function<void(const Packet&)>;

// Carries every known boundary into every node of its level, with each tail that has told nodes
// apart. The same chart gives the same packets, so a repeat sends only what is new.
void cross_boundaries(PacketChooser& chooser, std::uint64_t allowance, const Test& test);

// One packet for each prefix or value. Each pass enters at another port.
void sweep_field(PacketChooser& chooser, const Sweep& sweep, int pass, Random random,
                 const Test& test);

// Every hint, every combination of hints, and every hinted packet, each in several contexts.
void try_hints(PacketChooser& chooser, const Config& config, std::uint64_t allowance, Random random,
               const Test& test);

// Well-known ports, and each value of the small fields, against a grid over the other fields.
void try_likely_values(PacketChooser& chooser, std::uint64_t allowance, Random random,
                       const Test& test);

// The packets that those two stages choose before any boundary is known.
std::uint64_t fewest_guesses(const Config& config);

}  // namespace nkprobe
