#include "agent/analysis/alike.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "agent/model/marks.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr int kMostKindsOfTrace = 4096;

Spp packets_with_symbols(const Model& model) {
  SppManager& spps = *model.spps;
  Spp symbolic = kDrop;
  for (const auto& [field, symbols] : symbols_in(model)) {
    symbolic = spps.unite(symbolic, spps.test(field, symbols));
  }
  return symbolic == kDrop ? kDrop : packets_through(spps, model.automaton, symbolic);
}

// The strings in which any packet is changed as the first packet of the trace was.
Automaton same_changes(const Model& model, const Trace& trace) {
  SppManager& spps = *model.spps;
  const FieldId port = model.schema.field_named("pt");
  std::vector<Spp> steps;
  for (std::size_t hop = 1; hop < trace.hops.size(); ++hop) {
    Spp& step = steps.emplace_back(kSkip);
    for (FieldId field = 0; field < model.schema.fields.size(); ++field) {
      const Value value = trace.hops[hop][field];
      if (value != trace.hops[hop - 1][field] || is_place(model.schema.fields[field].header)) {
        step = spps.sequence(step, spps.assign(field, value));
      }
    }
  }
  if (ends_unseen(trace.end)) {
    steps.push_back(spps.assign(port, ending_mark({trace.end, trace.reply})));
  }
  Automaton chain{std::vector<State>(steps.size())};
  for (StateId id = 0; id + 1 < steps.size(); ++id) {
    chain.states[id].transitions = {{id + 1, steps[id]}};
  }
  chain.states.back().observation = steps.back();
  return chain;
}

// The packets of `among` that the model changes just as it does the example.
Spp treated_like(Model model, const Packet& example, Spp among) {
  SppManager& spps = *model.spps;
  model.schema.plain_numbers = true;  // So that symbols stay unresolved.
  Automaton traces;
  for (const Trace& trace : predict(model, example)) {
    traces = unite(spps, traces, same_changes(model, trace));
  }
  const Automaton others =
      exclusive_or(spps, trim(spps, traces, among), trim(spps, model.automaton, among));
  return spps.unite(spps.test(example), spps.subtract(among, live_packets(spps, others)[0]));
}

bool all_matched(const std::vector<Trace>& traces, const std::vector<Trace>& others) {
  return std::ranges::all_of(traces, [&](const Trace& trace) {
    return std::ranges::any_of(others, [&](const Trace& it) { return traces_match(trace, it); });
  });
}

// Maps and copies are monotonic in the field that they read, so its two ends tell.
bool alike_at_the_ends(const Model& a, const Model& b, Spp packets) {
  SppManager& spps = *a.spps;
  const std::size_t fields = a.schema.fields.size();
  for (FieldId field = 0; field < fields; ++field) {
    const ValueSet values = values_in(spps, packets, field);
    for (const Value end : {values.lowest(), values.highest()}) {
      const Packet packet =
          least_packet(spps, spps.intersect(packets, spps.test(field, end)), fields);
      const std::vector<Trace> first = predict(a, packet);
      const std::vector<Trace> second = predict(b, packet);
      if (!all_matched(first, second) || !all_matched(second, first)) return false;
    }
  }
  return true;
}

}  // namespace

Likeness alike_but_for_symbols(const Model& a, const Model& b, Spp unlike) {
  SppManager& spps = *a.spps;
  Spp left = spps.intersect(unlike, spps.unite(packets_with_symbols(a), packets_with_symbols(b)));
  if (left == kDrop) return {};
  left =
      spps.subtract(left, spps.unite(packets_ending(a, End::kLoop), packets_ending(b, End::kLoop)));
  Spp alike = kDrop;
  for (int kinds = 0; left != kDrop && kinds < kMostKindsOfTrace; ++kinds) {
    const Packet example = least_packet(spps, left, a.schema.fields.size());
    const Spp kind = treated_like(b, example, treated_like(a, example, left));
    if (alike_at_the_ends(a, b, kind)) alike = spps.unite(alike, kind);
    left = spps.subtract(left, kind);
  }
  return {alike, left};
}

}  // namespace nkprobe
