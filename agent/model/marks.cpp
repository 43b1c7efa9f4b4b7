#include "agent/model/marks.hpp"

#include <algorithm>
#include <optional>

#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

ValueSet reply_marks() {
  return ValueSet::of(kResetPort) | ValueSet::of(kProhibitedPort) | ValueSet::of(kUnreachablePort);
}

Automaton traces_marked(const Model& model, const ValueSet& marks) {
  const std::optional<FieldId> port = marked_port(model);
  if (!port) return {};
  SppManager& spps = *model.spps;
  return with_last_step(spps, model.automaton,
                        spps.sequence(spps.test(*port, marks), spps.assign(*port, kDropPort)));
}

}  // namespace

Automaton with_last_step(SppManager& spps, Automaton automaton, Spp relation) {
  for (State& state : automaton.states) {
    state.observation = spps.sequence(state.observation, relation);
  }
  return automaton;
}

bool has_replies(const Model& model) {
  return std::ranges::any_of(traces_marked(model, reply_marks()).states,
                             [](const State& state) { return state.observation != kDrop; });
}

Model without_replies(Model model) {
  const std::optional<FieldId> port = marked_port(model);
  if (!port) return model;
  SppManager& spps = *model.spps;
  const Spp rejected = spps.test(*port, reply_marks());
  const Spp silence =
      spps.unite(spps.negate(rejected), spps.sequence(rejected, spps.assign(*port, kDropPort)));
  model.automaton = with_last_step(spps, model.automaton, silence);
  return model;
}

std::map<FieldId, ValueSet> symbols_in(const Model& model) {
  std::map<FieldId, ValueSet> symbols;
  if (model.schema.plain_numbers) return symbols;
  const SppManager& spps = *model.spps;
  for (const Spp node : nodes_below(spps, handles_of(model.automaton))) {
    for (const Run& run : spps.runs(node)) {
      for (const auto& [value, child] : run.assignments) {
        if (!is_symbol(value)) continue;
        ValueSet& own = symbols[spps.field(node)];
        if (!own.contains(value)) own = own | ValueSet::of(value);
      }
    }
  }
  return symbols;
}

std::vector<std::pair<std::string, Automaton>> undelivered_traces(const Model& model) {
  const auto marked = [&](Value mark) { return traces_marked(model, ValueSet::of(mark)); };
  return {{"dropped", traces_marked(model, ValueSet::of(kDropPort) | reply_marks())},
          {"silent", marked(kDropPort)},
          {"rejected", traces_marked(model, reply_marks())},
          {"rejected_reset", marked(kResetPort)},
          {"rejected_prohibited", marked(kProhibitedPort)},
          {"rejected_unreachable", marked(kUnreachablePort)},
          {"unknown", marked(kUnknownEndPort)}};
}

}  // namespace nkprobe
