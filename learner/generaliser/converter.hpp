// From a decision diagram to a symbolic automaton.
#pragma once

#include <absl/container/node_hash_map.h>

#include "learner/generaliser/diagram.hpp"

namespace nkprobe {

// Remembers the SPPs of every node that it has seen, so a diagram costs only its new nodes.
class Converter {
 public:
  Converter(SppManager& spps, const Diagrams& diagrams, const Actions& actions)
      : spps_(spps), diagrams_(diagrams), actions_(actions) {}

  Automaton automaton(Diagrams::Id root, StateId state_count);
  void forget() { memo_.clear(); }  // Call it when SPPs or diagrams have been reclaimed.

 private:
  // The work of a diagram from some field on, for the packets whose action begins in one way.
  struct Part {
    ActionId beginning;  // The next state, and the edits of the earlier fields.
    Spp rest;
  };

  const std::vector<Part>& parts(Diagrams::Id id, FieldId field, StateId state);
  std::vector<Part> parts_at_field(Diagrams::Id id, FieldId field, StateId state);
  void add_edit(FieldId field, Range span, const Part& part, std::vector<Run>& runs);

  SppManager& spps_;
  const Diagrams& diagrams_;
  const Actions& actions_;
  absl::node_hash_map<std::tuple<Diagrams::Id, FieldId, StateId>, std::vector<Part>> memo_;
};

}  // namespace nkprobe
