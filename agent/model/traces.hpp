// A model's traces, sorted by how they end. The View says how the automaton marks each kind.
#pragma once

#include "agent/model/model.hpp"

namespace nkprobe {

// The port field, if the model reserves values of it for drops and loops.
std::optional<FieldId> marked_port(const Model& model);

// The model's automaton, left with the observations of traces that end so.
Automaton traces_ending(const Model& model, End end);

// The test for the packets in scope that have a trace that ends so.
Spp packets_ending(const Model& model, End end);

// The test for the packets that start a string of `traces` with a packet of `place` in it.
Spp packets_through(SppManager& spps, const Automaton& traces, Spp place);

}  // namespace nkprobe
