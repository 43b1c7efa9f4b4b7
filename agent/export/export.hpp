// A model in other tools' languages. Each function throws UserError if the language cannot say
// what the model does.
#pragma once

#include <optional>
#include <string>

#include "agent/model/model.hpp"

namespace nkprobe {

// Both bind scope, looping, balanced, dropped (for KATch, lost) and, last, model. A model
// with replies or unknown ends also gets the other names of undelivered_traces.
std::string nkpl_text(const Model& model);
std::string katch_text(const Model& model);

// Any automaton as NKPL: the bindings that it needs, and then an expression.
std::string expression_text(const Schema& schema, const SppManager& spps,
                            const Automaton& automaton);

// Flows for `ovs-ofctl add-flows`. `switch_name` may be left out if the model has only one switch.
std::string flows_text(const Model& whole, const std::optional<std::string>& switch_name = {});

}  // namespace nkprobe
