#include "agent/live/expected_model.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "agent/export/actions.hpp"
#include "agent/live/verify_packets.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/translate.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostExpectedDifferencesShown = 10;

// The model without the hops in between, and without replies.
Model ends_only(Model model) {
  SppManager& spps = *model.spps;
  const Automaton delivered = traces_ending(model, End::kDelivered);
  std::vector<Spp> exits(delivered.states.size(), kDrop);
  for (bool grew = true; std::exchange(grew, false);) {
    for (std::size_t id = exits.size(); id-- > 0;) {
      Spp all = delivered.states[id].observation;
      for (const auto& [target, label] : delivered.states[id].transitions) {
        all = spps.unite(all, spps.sequence(label, exits[target]));
      }
      grew = std::exchange(exits[id], all) != all || grew;
    }
  }
  const FieldId port = model.schema.field_named("pt");
  const Spp unknown = packets_ending(model, End::kUnknown);
  const Spp lost = spps.subtract(model.scope, spps.unite(spps.backward(exits[0]), unknown));
  model.automaton = automaton_of(spps.unite(
      {spps.sequence(model.scope, exits[0]), spps.sequence(lost, spps.assign(port, kDropPort)),
       spps.sequence(unknown, spps.assign(port, kUnknownEndPort))}));
  model.balanced = kDrop;
  model.view = View::kBox;
  return model;
}

std::vector<Spp> regions_by_action(const Model& model) {
  std::vector<Spp> sets;
  for (const SwitchActions& table : switch_actions(model)) {
    const Spp here = table.sw ? model.spps->test(model.schema.field_named("sw"), *table.sw) : kSkip;
    for (const auto& [action, packets] : table.regions)
      sets.push_back(model.spps->intersect(here, packets));
  }
  return sets;
}

void add_boundaries(const Model& model, Config& config) {
  std::vector<std::set<Range>> ranges(config.scope.size());
  for (const Spp node : nodes_below(*model.spps, regions_by_action(model))) {
    const FieldId field = model.spps->field(node);
    if (field >= ranges.size() || is_place(config.schema.fields[field].header)) continue;
    const std::span<const Run> runs = model.spps->runs(node);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      if (runs[i].keep != kDrop) ranges[field].insert(span_of(runs, i));
    }
  }
  config.hints.resize(ranges.size());
  for (FieldId field = 0; field < ranges.size(); ++field) {
    config.hints[field].insert(config.hints[field].end(), ranges[field].begin(),
                               ranges[field].end());
  }
}

}  // namespace

ExpectedModel::ExpectedModel(const Model& model, Config& config)
    : original_(model), space_(config) {
  if (model.view == View::kExpression) {
    throw UserError("--expect takes a model that was imported, or learned from a live target");
  }
  Schema schema = config.schema;
  extend_schema(schema, model.schema);
  model_ = translate(model, schema, std::make_shared<SppManager>());
  model_.scope = model_.spps->intersect(model_.scope, scope_test(*model_.spps, config));
  if (model_.scope == kDrop) {
    throw UserError("the expected model's scope and the config's have no packet in common");
  }
  model_ = ends_only(model_);
  add_boundaries(model_, config);
}

std::vector<Packet> ExpectedModel::corners(const Model& model, const std::vector<Spp>& sets) const {
  std::vector<Packet> packets = corner_packets(model, space_, sets);
  for (Packet& packet : packets) packet.resize(space_.schema().fields.size());
  return packets;
}

std::vector<Packet> ExpectedModel::first_packets() const {
  return corners(model_, regions_by_action(model_));
}

FurtherPackets ExpectedModel::further_packets(FurtherPackets then) const {
  return [this, then = std::move(then)](const Model& learned, const Probed& probed,
                                        const Progress& progress) {
    Schema schema = model_.schema;
    extend_schema(schema, learned.schema);
    const Model found = ends_only(translate(learned, schema, model_.spps));
    SppManager& spps = *model_.spps;
    const Spp unlike = spps.backward(spps.exclusive_or(found.automaton.states[0].observation,
                                                       model_.automaton.states[0].observation));
    const Spp known = spps.subtract(unlike, packets_ending(model_, End::kUnknown));
    std::vector<Spp> sets = regions_by_action(model_);
    for (Spp& set : sets) set = spps.intersect(set, known);
    std::vector<Packet> packets = corners(model_, sets);
    std::erase_if(packets, probed);
    return packets.empty() && then ? then(learned, probed, progress) : packets;
  };
}

ModelDiff ExpectedModel::differences(const Model& learned) const {
  if (original_.view == learned.view) return diff_models(original_, learned);
  return diff_models(ends_only(original_), ends_only(learned));
}

std::string expectation_text(const ModelDiff& diff) {
  ModelDiff shown = diff;
  shown.complete = diff.complete && diff.differences.size() <= kMostExpectedDifferencesShown;
  shown.differences.resize(std::min(diff.differences.size(), kMostExpectedDifferencesShown));
  const std::string count =
      diff.differences.empty() ? "No difference" : counted(diff.differences.size(), "difference");
  return count + " from the expected model" +
         (diff.differences.empty() ? ".\n" : ", which is the first here:\n") +
         (diff.differences.empty() && diff.conclusive && diff.notes.empty() ? ""
                                                                            : diff_text(shown));
}

}  // namespace nkprobe
