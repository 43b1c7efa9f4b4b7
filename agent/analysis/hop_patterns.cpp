#include "agent/analysis/hop_patterns.hpp"

#include <algorithm>
#include <utility>

namespace nkprobe {
namespace {

// For each state, the packets there from which the rest of a pattern follows.
using Onward = std::vector<Spp>;

Onward one_hop_earlier(SppManager& spps, const Automaton& traces, const Onward& later, Spp hop) {
  Onward earlier(later.size(), kDrop);
  for (std::size_t id = 0; id < later.size(); ++id) {
    for (const auto& [target, label] : traces.states[id].transitions) {
      const Spp there = spps.intersect(hop, later[target]);
      earlier[id] = spps.unite(earlier[id], preimage(spps, label, there));
    }
  }
  return earlier;
}

Onward any_hops_earlier(SppManager& spps, const Automaton& traces, Onward onward, Spp hops) {
  for (Onward last; hops != kDrop && std::exchange(last, onward) != onward;) {
    std::ranges::transform(onward, one_hop_earlier(spps, traces, onward, hops), onward.begin(),
                           [&](Spp a, Spp b) { return spps.unite(a, b); });
  }
  return onward;
}

}  // namespace

Spp packets_keeping_to(SppManager& spps, Automaton traces, Spp hops, Spp exits) {
  for (State& state : traces.states) {
    state.observation = spps.sequence(state.observation, spps.intersect(hops, exits));
    for (Transition& step : state.transitions) step.label = spps.sequence(step.label, hops);
  }
  return spps.intersect(hops, live_packets(spps, traces)[0]);
}

Spp packets_with_steps(SppManager& spps, const Automaton& traces, int steps, Spp uncounted) {
  Onward onward = live_packets(spps, traces);
  for (int step = 0; step < steps; ++step) {
    onward = one_hop_earlier(spps, traces, onward, spps.negate(uncounted));
    onward = any_hops_earlier(spps, traces, std::move(onward), uncounted);
  }
  return onward[0];
}

Spp packets_along(SppManager& spps, const Automaton& traces, const std::vector<Spp>& hops) {
  Onward onward = live_packets(spps, traces);
  for (std::size_t i = hops.size(); i-- > 1;)
    onward = one_hop_earlier(spps, traces, onward, hops[i]);
  for (Spp& packets : onward) packets = spps.intersect(packets, hops.front());
  return any_hops_earlier(spps, traces, std::move(onward), kSkip)[0];
}

Spp packets_twice_through(SppManager& spps, const Automaton& traces, Spp place) {
  return packets_with_steps(spps, traces, 2, spps.negate(place));
}

}  // namespace nkprobe
