// A model's traces, sorted by how they end. The View says how the automaton marks each kind.
#pragma once

#include "agent/model/model.hpp"

namespace nkprobe {

// The port field, if the model reserves values of it for drops and loops.
std::optional<FieldId> marked_port(const Model& model);

// The reserved port that marks a drop, a loop or an unknown end, and the way back.
struct Ending {
  End end = End::kDelivered;
  Reply reply = Reply::kNone;
  bool operator==(const Ending&) const = default;
};
Value ending_mark(Ending ending);  // Not of a delivery, which has none.
Ending ending_at(Value port);      // A delivery, if the port is no mark.

// The model's automaton, left with the observations of traces that end so. Drops include
// those with a reply.
Automaton traces_ending(const Model& model, End end);

// The test for the packets in scope that have a trace that ends so.
Spp packets_ending(const Model& model, End end);

// The test for the packets that start a string of `traces` with a packet of `place` in it.
Spp packets_through(SppManager& spps, const Automaton& traces, Spp place);

}  // namespace nkprobe
