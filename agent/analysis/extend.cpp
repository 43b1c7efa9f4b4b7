#include "agent/analysis/extend.hpp"

#include <algorithm>
#include <map>
#include <tuple>
#include <vector>

#include "agent/model/traces.hpp"

namespace nkprobe {
namespace {

// What is left of a trace when the packet as sent is taken out.
struct TraceShape {
  std::vector<Spp> moves;  // From each hop to the next.
  End end = End::kDropped;
  Reply reply = Reply::kNone;
  std::size_t loop_start = 0;

  bool operator<(const TraceShape& other) const {
    return std::tie(moves, end, reply, loop_start) <
           std::tie(other.moves, other.end, other.reply, other.loop_start);
  }
};

TraceShape shape_of_trace(SppManager& spps, const Trace& trace) {
  TraceShape shape{{}, trace.end, trace.reply};
  for (std::size_t i = 1; i < trace.hops.size(); ++i) {
    Spp& move = shape.moves.emplace_back(kSkip);
    for (FieldId field = 0; field < trace.hops[i].size(); ++field) {
      const Value value = trace.hops[i][field];
      if (value != trace.hops[i - 1][field]) move = spps.sequence(move, spps.assign(field, value));
    }
  }
  if (trace.end == End::kLoop) {
    const auto first = std::find(trace.hops.begin() + 1, trace.hops.end(), trace.hops.back());
    shape.loop_start = static_cast<std::size_t>(first - trace.hops.begin());
  }
  return shape;
}

// A line of states, with the marks that View describes.
Automaton line_of_states(SppManager& spps, FieldId port, const TraceShape& shape, Spp inputs) {
  const std::size_t count = shape.moves.size() + (ends_unseen(shape.end) ? 1 : 0);
  Automaton line{std::vector<State>(count)};
  for (std::size_t i = 0; i < count; ++i) {
    State& state = line.states[i];
    const bool last = i + 1 == count;
    const bool marked = shape.end == End::kLoop ? i >= shape.loop_start : i == shape.moves.size();
    if (marked) {
      state.observation =
          spps.sequence(inputs, spps.assign(port, ending_mark({shape.end, shape.reply})));
    }
    if (i == shape.moves.size()) break;
    const Spp move = spps.sequence(inputs, shape.moves[i]);
    if (last && shape.end == End::kDelivered) {
      state.observation = move;
    } else {
      state.transitions.push_back({static_cast<StateId>(last ? shape.loop_start : i + 1), move});
    }
    inputs = spps.forward(move);
  }
  return line;
}

}  // namespace

void add_alternatives(Model& model, std::span<const Trace> traces) {
  SppManager& spps = *model.spps;
  const std::optional<FieldId> port = marked_port(model);
  if (!port || traces.empty()) return;
  std::map<TraceShape, std::vector<Spp>> inputs;
  for (const Trace& trace : traces) {
    inputs[shape_of_trace(spps, trace)].push_back(spps.test(trace.hops.front()));
  }
  for (auto& [shape, tests] : inputs) {
    const Spp packets = spps.unite(std::move(tests));
    model.automaton = unite(spps, model.automaton, line_of_states(spps, *port, shape, packets));
    model.balanced = spps.unite(model.balanced, packets);
  }
  model.automaton = trim(spps, model.automaton, model.scope);
}

Model model_of_traces(const Model& like, std::span<const Trace> traces) {
  Model model = like;
  model.automaton = {};
  model.scope = model.spps->test(traces.front().hops.front());
  add_alternatives(model, traces);
  model.balanced = kDrop;
  return model;
}

}  // namespace nkprobe
