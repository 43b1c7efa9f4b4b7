// Concrete input packets that stand for the parts of an SPP.
#pragma once

#include <functional>
#include <optional>
#include <span>

#include "learner/netkat/spp.hpp"

namespace nkprobe {

// Calls `visit`, until it returns false, with the lowest input that takes each edge of the diagram,
// leftmost first. A shared node is explored once, so the calls are linear in the diagram's size.
// Of a counter's runs only the first few are taken. An input may come more than once.
void for_each_edge_input(const SppManager& spps, Spp a, std::span<const Field> fields,
                         const std::function<bool(const Packet&)>& visit);

// The lowest input that has this output, if any has.
std::optional<Packet> input_for(const SppManager& spps, Spp a, const Packet& output);

}  // namespace nkprobe
