#include "agent/model/traces.hpp"

namespace nkprobe {

std::optional<FieldId> marked_port(const Model& model) {
  return model.view == View::kExpression ? std::nullopt : model.schema.find(Header::kPort);
}

Automaton traces_ending(const Model& model, End end) {
  SppManager& spps = *model.spps;
  const std::optional<FieldId> port = marked_port(model);
  if (!port) return end == End::kDelivered ? model.automaton : Automaton{};
  const ValueSet marks = ValueSet::of(kDropPort) | ValueSet::of(kLoopPort);
  const ValueSet ports = end == End::kDelivered
                             ? marks.complement()
                             : ValueSet::of(end == End::kDropped ? kDropPort : kLoopPort);
  Automaton traces = model.automaton;
  for (State& state : traces.states) {
    state.observation = spps.sequence(state.observation, spps.test(*port, ports));
  }
  return traces;
}

Spp packets_ending(const Model& model, End end) {
  SppManager& spps = *model.spps;
  if (!marked_port(model) && end == End::kDropped) {
    return spps.subtract(model.scope, live_packets(spps, model.automaton)[0]);
  }
  return spps.intersect(model.scope, live_packets(spps, traces_ending(model, end))[0]);
}

Spp packets_through(SppManager& spps, const Automaton& traces, Spp place) {
  const std::vector<Spp> live = live_packets(spps, traces);
  Automaton cut = traces;
  for (std::size_t id = 0; id < live.size(); ++id) {
    Spp& observation = cut.states[id].observation;
    observation = spps.unite(spps.intersect(live[id], place), preimage(spps, observation, place));
  }
  return live_packets(spps, cut)[0];
}

}  // namespace nkprobe
