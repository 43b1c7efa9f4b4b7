// What a live run reports: its progress, its model's limits and its costs.
#include <fmt/format.h>

#include "agent/live/equivalence/compile.hpp"
#include "agent/live/live_run.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostCurvePoints = 2000;

}  // namespace

Progress LiveRun::progress() const {
  return {
      stage_,
      std::chrono::duration<double>(Clock::now() - started_).count(),
      store_.probed()->cache.answered(),
      wire_ ? wire_->packets_sent() : 0,
      result_.summary.learner.counterexamples + (equivalence_ ? equivalence_->chart().faults() : 0),
      equivalence_ ? equivalence_->chart().boundary_count() : 0};
}

void LiveRun::tick() {
  const Progress now = progress();
  std::vector<Progress>& curve = result_.summary.curve;
  const bool due = curve.empty() || now.stage != curve.back().stage ||
                   now.seconds > curve.back().seconds * 1.05 + 0.01;
  if (due && curve.size() < kMostCurvePoints) curve.push_back(now);
  if (options_.on_progress) options_.on_progress(now);
}

Probed LiveRun::probed() const {
  if (!equivalence_ || store_.stale() || result_.model.scope == kDrop) {
    return [](const Packet&) { return false; };
  }
  return [probed = store_.probed(),
          diagram = equivalence_->chart().diagram()](const Packet& packet) {
    if (!probed->space.contains(packet)) return false;
    const Observation seen = probed->cache[probed->cache.place(packet)];
    const OutcomeId said{diagram.predict(packet)};
    const Outcome& whole = probed->outcomes[said];
    return seen.trials > 0 && (seen.outcome == said ||
                               (whole.balanced && covers(whole, probed->outcomes[seen.outcome])));
  };
}

void LiveRun::keep_what_is_known() {
  Model& model = result_.model;
  Compiled known;
  try {
    if (equivalence_ && !equivalence_->chart().diagram().nodes.empty()) {
      known = compile(*model.spps, store_.space(), equivalence_->chart().diagram(),
                      store_.outcomes(), model.scope);
    }
  } catch (const Inconclusive&) {
    known = {};  // The chart cannot be put as an automaton, which is why the run stopped.
  }
  if (known.automaton == Automaton{}) model.scope = kDrop;
  model.automaton = known.automaton;
  model.balanced = known.balanced;
}

void LiveRun::describe_model() {
  Model& model = result_.model;
  model.schema = wire_ ? wire_->schema() : config_.schema;
  model.coverage =
      equivalence_ && !store_.stale() ? equivalence_->coverage() : Coverage{plan_.scope_size};
  std::vector<std::string>& notes = model.coverage.notes = store_.remember("limits", {});
  if (!config_.probing.reset.empty()) {
    notes.emplace_back("The model is of the target just after its reset command.");
  } else if (config_.probing.warmup) {
    notes.emplace_back("The model is of the target after every port has sent to it.");
  }
  if (prober_ && prober_->retry_policy().assumptions().rarest_branch > 0) {
    notes.emplace_back(
        "Paths are chosen at random. Packets at boundaries were repeated until one more equally "
        "likely branch had less than one chance in a billion of being missed, and others until it "
        "had less than one in a hundred.");
  }
  if (membership_ && !membership_->hashed_fields().empty()) {
    notes.push_back(fmt::format(
        "Paths are chosen by a hash, which is not modelled. Balanced paths are known for blocks of "
        "{} values of {}, and a finer rule among those paths may be missed.",
        membership_->block_size(), model.schema.fields[membership_->hashed_fields()[0]].name));
  }
}

void LiveRun::describe_run() {
  Summary& summary = result_.summary;
  summary.unmodelled_changes = store_.remember("unmodelled", {});
  stage_ = "done";
  const Progress last = progress();
  summary.curve.push_back(last);
  summary.probes = last.probes;
  summary.packets_sent = last.packets_sent;
  summary.seconds = last.seconds;
  summary.learner.states = result_.model.automaton.states.size();
  if (prober_) summary.loss = prober_->retry_policy().loss();
  if (wire_) summary.counters = wire_->report().counters;
  result_.probed = probed();
}

}  // namespace nkprobe
