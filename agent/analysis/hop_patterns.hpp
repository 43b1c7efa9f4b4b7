// Which packets have a trace of some pattern. Each function gives a test for packets as sent, and
// its other tests are for hops.
#pragma once

#include <vector>

#include "learner/netkat/automaton.hpp"

namespace nkprobe {

// Every hop is among `hops`, and the last also among `exits`.
Spp packets_keeping_to(SppManager& spps, Automaton traces, Spp hops, Spp exits = kSkip);

// It has at least this many transitions, besides those into `uncounted`.
Spp packets_with_steps(SppManager& spps, const Automaton& traces, int steps, Spp uncounted);

// It has such hops in a row, not counting its exit. There must be at least one.
Spp packets_along(SppManager& spps, const Automaton& traces, const std::vector<Spp>& hops);

// Two of its transitions lead to the place.
Spp packets_twice_through(SppManager& spps, const Automaton& traces, Spp place);

}  // namespace nkprobe
