// A model as Graphviz pictures.
#pragma once

#include <string>

#include "agent/export/actions.hpp"
#include "agent/model/model.hpp"

namespace nkprobe {

// The switches, the links that packets were seen to cross, and the ports at the edge.
std::string topology_dot(const Model& model, const std::vector<SwitchActions>& switches);
std::string automaton_dot(const Model& model);

}  // namespace nkprobe
