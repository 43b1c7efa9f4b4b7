// From a diagram of outcomes to NetKAT.
#pragma once

#include "agent/live/equivalence/diagram.hpp"
#include "learner/netkat/automaton.hpp"

namespace nkprobe {

struct Compiled {
  Automaton automaton;   // Its strings are those that a live model has; see View.
  Spp balanced = kDrop;  // The packets whose outcome is balanced.
};

// `scope` is the test for the diagram's space. Handles made before the call stay valid.
Compiled compile(SppManager& spps, const Diagram& diagram, const OutcomeTable& outcomes, Spp scope);

}  // namespace nkprobe
