// The paper's two learning targets for a topology with shortest-path routing.
#pragma once

#include <array>
#include <cstddef>

#include "learner/netkat/automaton.hpp"
#include "learner/topology/topology.hpp"

namespace nkprobe {

enum class Behaviour : std::uint8_t {
  kNetwork,   // Whole traces, from any switch to any destination: pin;(transfer;dup)*;pout.
  kTransfer,  // One step: route, then cross the link.
};

inline constexpr std::array<std::string_view, 3> kTopologyFields{"sw", "dst", "pt"};
inline constexpr Value kArrivedPort = -1;  // pt of a packet that is at its destination.

// A switch's ports count from 0 in the order of its links. Of several shortest paths, a packet
// takes the one that leaves by the lowest port. A packet with no path is dropped.
Automaton topology_target(SppManager& spps, const Topology& topology, Behaviour behaviour);

// Learning takes memory in proportion to the size of the shortest paths, about 3 GB at this one.
// A route is a run of destinations that leave a switch by one port, and counts 20. For kNetwork,
// each hop of each route's first path counts 1, and each node 7 for each hop of the longest path.
inline constexpr std::size_t kMaxRoutingSize = 8'000'000;
bool exceeds_routing_size(const Topology& topology, Behaviour behaviour);  // It stops early.

}  // namespace nkprobe
