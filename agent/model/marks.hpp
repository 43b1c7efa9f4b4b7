// The replies and symbols in a model, for readers that must treat them apart.
#pragma once

#include <map>
#include <string>
#include <utility>
#include <vector>

#include "agent/model/model.hpp"

namespace nkprobe {

bool has_replies(const Model& model);
Model without_replies(Model model);  // Every drop is silent.

// The symbols that the model assigns to each field that has any; see symbols.hpp.
std::map<FieldId, ValueSet> symbols_in(const Model& model);

// The model's traces by their NKPL names: dropped, silent, rejected, rejected_reset,
// rejected_prohibited, rejected_unreachable and unknown. Each such trace ends at kDropPort.
std::vector<std::pair<std::string, Automaton>> undelivered_traces(const Model& model);

// The strings of `automaton`, with `relation` applied to the last packet of each.
Automaton with_last_step(SppManager& spps, Automaton automaton, Spp relation);

}  // namespace nkprobe
