// Adding to a live model the paths that it was not learned with.
#pragma once

#include <span>

#include "agent/model/model.hpp"

namespace nkprobe {

// Each trace becomes one more alternative for the packet that it starts with.
void add_alternatives(Model& model, std::span<const Trace> traces);

// A model of one packet, with these traces of it and no others.
Model model_of_traces(const Model& like, std::span<const Trace> traces);

}  // namespace nkprobe
