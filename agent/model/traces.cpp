#include "agent/model/traces.hpp"

#include <algorithm>
#include <array>

namespace nkprobe {
namespace {

using EndingMark = std::pair<Value, Ending>;
constexpr auto kEndingMarks = std::to_array<EndingMark>({
    {kDropPort, {End::kDropped}},
    {kLoopPort, {End::kLoop}},
    {kUnknownEndPort, {End::kUnknown}},
    {kResetPort, {End::kDropped, Reply::kTcpReset}},
    {kProhibitedPort, {End::kDropped, Reply::kIcmpProhibited}},
    {kUnreachablePort, {End::kDropped, Reply::kIcmpUnreachable}},
});

}  // namespace

Value ending_mark(Ending ending) {
  const auto* const found = std::ranges::find(kEndingMarks, ending, &EndingMark::second);
  return found == kEndingMarks.end() ? kUnknownEndPort : found->first;
}

Ending ending_at(Value port) {
  if (port >= 0) return {};
  const auto* const found = std::ranges::find(kEndingMarks, port, &EndingMark::first);
  return found == kEndingMarks.end() ? Ending{} : found->second;
}

std::optional<FieldId> marked_port(const Model& model) {
  return model.view == View::kExpression ? std::nullopt : model.schema.find(Header::kPort);
}

Automaton traces_ending(const Model& model, End end) {
  SppManager& spps = *model.spps;
  const std::optional<FieldId> port = marked_port(model);
  if (!port) return end == End::kDelivered ? model.automaton : Automaton{};
  ValueSet ports = end == End::kDelivered ? ValueSet::all() : ValueSet();
  for (const auto& [mark, ending] : kEndingMarks) {
    ports = ending.end == end ? ports | ValueSet::of(mark) : ports - ValueSet::of(mark);
  }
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
