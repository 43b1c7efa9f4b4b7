// The strings that an automaton has for one input packet.
#pragma once

#include <vector>

#include "learner/netkat/automaton.hpp"

namespace nkprobe {

// Up to `limit` strings that start with `first`, that `a` accepts and that `except` rejects; none
// only if there are none. The first is a shortest one. There may be endlessly many, so the choice
// is of strings that together take every step and every observation that any of them takes.
// The cost is linear in the packets that `first` can become.
std::vector<GuardedString> strings_from(const SppManager& spps, const Packet& first,
                                        const Automaton& a, const Automaton& except,
                                        std::size_t limit);

}  // namespace nkprobe
