// From a diagram of outcomes to NetKAT.
#pragma once

#include "agent/config/space.hpp"
#include "agent/live/membership/reply_labeller.hpp"
#include "agent/model/outcome.hpp"
#include "learner/chart/diagram.hpp"
#include "learner/netkat/automaton.hpp"

namespace nkprobe {

struct Compiled {
  Automaton automaton;   // Its strings are those that a live model has; see View.
  Spp balanced = kDrop;  // The packets whose outcome is balanced.
};

Regions regions_of(SppManager& spps, const Space& space, const Diagram& diagram, Spp scope);

// `scope` is the test for the space. Handles made before the call stay valid.
Compiled compile(SppManager& spps, const Space& space, const Diagram& diagram,
                 const OutcomeTable& outcomes, Spp scope, const ReplyLabels& labels = {});

}  // namespace nkprobe
