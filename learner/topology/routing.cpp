#include "learner/topology/routing.hpp"

#include <algorithm>
#include <optional>
#include <set>
#include <utility>

namespace nkprobe {
namespace {

constexpr FieldId kSw = 0;
constexpr FieldId kDst = 1;
constexpr FieldId kPt = 2;
constexpr std::size_t kSizeOfARoute = 20;
constexpr std::size_t kSizeOfANodeStep = 7;

struct FarEnd {
  std::size_t node = 0;
  std::size_t port = 0;
};
using Wiring = std::vector<std::vector<FarEnd>>;  // By node, in the order of its ports.

// No shortest path takes a self-loop, or any but the first of parallel links.
Wiring wiring_of(const Topology& topology) {
  Wiring wiring(topology.labels.size());
  std::vector<std::size_t> ports(wiring.size());
  std::set<std::pair<std::size_t, std::size_t>> joined;
  for (const auto& [source, target] : topology.links) {
    const FarEnd near{source, ports[source]++};
    const FarEnd far{target, ports[target]++};
    if (source == target || !joined.insert(std::minmax(source, target)).second) continue;
    wiring[source].push_back(far);
    wiring[target].push_back(near);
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

// Which of the node's links leads closer, if any does.
std::optional<std::size_t> closer_link(const Wiring& wiring, std::size_t node,
                                       const std::vector<std::size_t>& distances) {
  const auto closer = std::ranges::find_if(
      wiring[node], [&](const FarEnd& end) { return distances[end.node] < distances[node]; });
  if (closer == wiring[node].end()) return std::nullopt;
  return static_cast<std::size_t>(closer - wiring[node].begin());
}

Spp transfer_of(SppManager& spps, const Wiring& wiring) {
  std::vector<std::vector<std::vector<Range>>> goals(wiring.size());  // By node and link.
  for (std::size_t goal = 0; goal < wiring.size(); ++goal) {
    const std::vector<std::size_t> distances = distances_to(wiring, goal);
    for (std::size_t node = 0; node < wiring.size(); ++node) {
      const std::optional<std::size_t> link = closer_link(wiring, node, distances);
      if (!link) continue;
      goals[node].resize(wiring[node].size());
      std::vector<Range>& own = goals[node][*link];
      if (own.empty() || own.back().hi + 1 != goal) own.push_back({goal, goal});
      own.back().hi = goal;
    }
  }
  std::vector<Run> runs;
  for (std::size_t node = 0; node < wiring.size(); ++node) {
    Run& run = runs.emplace_back(
        Run{node, spps.sequence(spps.test(kDst, node), spps.assign(kPt, kArrivedPort))});
    for (std::size_t link = 0; link < goals[node].size(); ++link) {
      const FarEnd& end = wiring[node][link];
      const Spp going = spps.test(kDst, ValueSet(std::move(goals[node][link])));
      run.assignments.push_back({end.node, spps.sequence(going, spps.assign(kPt, end.port))});
    }
  }
  runs.push_back({wiring.size()});
  return spps.make(kSw, std::move(runs));
}

}  // namespace

bool exceeds_routing_size(const Topology& topology, Behaviour behaviour) {
  const Wiring wiring = wiring_of(topology);
  std::size_t neighbours = 0;  // Each needs a route.
  for (const std::vector<FarEnd>& links : wiring) neighbours += links.size();
  if (kSizeOfARoute * neighbours > kMaxRoutingSize) return true;
  std::vector<std::optional<std::size_t>> last_links(wiring.size());
  std::size_t size = 0;
  std::size_t longest = 0;
  for (std::size_t goal = 0; goal < wiring.size(); ++goal) {
    const std::vector<std::size_t> distances = distances_to(wiring, goal);
    for (std::size_t node = 0; node < wiring.size(); ++node) {
      const std::optional<std::size_t> link = closer_link(wiring, node, distances);
      const std::size_t hops = link && behaviour == Behaviour::kNetwork ? distances[node] : 0;
      if (std::exchange(last_links[node], link) != link && link) size += kSizeOfARoute + hops;
      longest = std::max(longest, hops);
    }
    if (size + kSizeOfANodeStep * wiring.size() * longest > kMaxRoutingSize) return true;
  }
  return false;
}

Automaton topology_target(SppManager& spps, const Topology& topology, Behaviour behaviour) {
  const Spp transfer = transfer_of(spps, wiring_of(topology));
  if (behaviour == Behaviour::kTransfer) return automaton_of(transfer);
  std::vector<Run> arrived;
  arrived.reserve(topology.labels.size() + 1);
  for (std::size_t node = 0; node < topology.labels.size(); ++node) {
    arrived.push_back({node, spps.test(kDst, node)});
  }
  arrived.push_back({topology.labels.size()});
  // The transfer passes only packets of pin, and makes only such packets.
  return {{State{spps.make(kSw, std::move(arrived)), {{0, transfer}}}}};
}

}  // namespace nkprobe
