#include "learner/topology/routing.hpp"

#include <algorithm>

namespace nkprobe {
namespace {

constexpr FieldId kSw = 0;
constexpr FieldId kDst = 1;
constexpr FieldId kPt = 2;

struct FarEnd {
  std::size_t node = 0;
  std::size_t port = 0;
};
using Wiring = std::vector<std::vector<FarEnd>>;  // By node and port.

Wiring wiring_of(const Topology& topology) {
  Wiring wiring(topology.labels.size());
  for (const auto& [source, target] : topology.links) {
    const std::size_t port = wiring[source].size();
    wiring[source].push_back({target, wiring[target].size() + (source == target ? 1 : 0)});
    wiring[target].push_back({source, port});
  }
  return wiring;
}

// Unreachable nodes get the number of nodes.
std::vector<std::size_t> distances_to(const Wiring& wiring, std::size_t goal) {
  std::vector<std::size_t> distances(wiring.size(), wiring.size());
  distances[goal] = 0;
  std::vector<std::size_t> queue{goal};
  for (std::size_t i = 0; i < queue.size(); ++i) {
    for (const FarEnd& end : wiring[queue[i]]) {
      if (distances[end.node] != wiring.size()) continue;
      distances[end.node] = distances[queue[i]] + 1;
      queue.push_back(end.node);
    }
  }
  return distances;
}

Spp transfer_of(SppManager& spps, const Wiring& wiring) {
  std::vector<std::vector<std::vector<Range>>> goals(wiring.size());  // By node and port.
  for (std::size_t goal = 0; goal < wiring.size(); ++goal) {
    const std::vector<std::size_t> distances = distances_to(wiring, goal);
    for (std::size_t node = 0; node < wiring.size(); ++node) {
      const auto closer = std::ranges::find_if(
          wiring[node], [&](const FarEnd& end) { return distances[end.node] < distances[node]; });
      if (closer == wiring[node].end()) continue;
      goals[node].resize(wiring[node].size());
      goals[node][static_cast<std::size_t>(closer - wiring[node].begin())].push_back({goal, goal});
    }
  }
  std::vector<Run> runs;
  for (std::size_t node = 0; node < wiring.size(); ++node) {
    Run& run = runs.emplace_back(
        Run{node, spps.sequence(spps.test(kDst, node), spps.assign(kPt, kArrivedPort))});
    for (std::size_t port = 0; port < goals[node].size(); ++port) {
      const FarEnd& end = wiring[node][port];
      const Spp going = spps.test(kDst, ValueSet(std::move(goals[node][port])));
      run.assignments.push_back({end.node, spps.sequence(going, spps.assign(kPt, end.port))});
    }
  }
  runs.push_back({wiring.size()});
  return spps.make(kSw, std::move(runs));
}

}  // namespace

Automaton topology_target(SppManager& spps, const Topology& topology, Behaviour behaviour) {
  const Spp transfer = transfer_of(spps, wiring_of(topology));
  if (behaviour == Behaviour::kTransfer) return automaton_of(transfer);
  std::vector<Run> arrived;
  for (std::size_t node = 0; node < topology.labels.size(); ++node) {
    arrived.push_back({node, spps.test(kDst, node)});
  }
  arrived.push_back({topology.labels.size()});
  // The transfer passes only packets of pin, and makes only such packets.
  return {{State{spps.make(kSw, std::move(arrived)), {{0, transfer}}}}};
}

}  // namespace nkprobe
