// The packets that `verify` sends. All are in the model's scope, which must lie in the space.
#pragma once

#include <vector>

#include "agent/config/space.hpp"
#include "agent/model/model.hpp"

namespace nkprobe {

// For each action of each switch, the corners of the inputs that meet it.
std::vector<Packet> covering_packets(const Model& model, const Space& space);

// Both ends of every range that the sets test.
std::vector<Packet> corner_packets(const Model& model, const Space& space,
                                   const std::vector<Spp>& sets);

// Up to `count` forwarded packets, evenly spaced over the destinations from a random start. They
// find a new route inside a known one, and a change to one that went the same way as its parent.
std::vector<Packet> spaced_packets(const Model& model, const Space& space, std::size_t count,
                                   Random random);

}  // namespace nkprobe
