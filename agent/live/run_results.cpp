// What a live run reports: its progress, its model's limits and its costs.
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
      equivalence_ ? equivalence_->chart().boundary_count() : 0,
      equivalence_ && spending_ && !labelling_
          ? spending_->seconds_left(equivalence_->probes_left() * spending_->probe_cost())
          : 0};
}

void LiveRun::tick() {
  const Progress now = progress();
  std::vector<Progress>& curve = result_.summary.curve;
  const bool due = curve.empty() || now.packets_sent > curve.back().packets_sent * 21 / 20 ||
                   now.seconds > curve.back().seconds * 1.05 + 0.01;
  if (due && curve.size() < kMostCurvePoints) curve.push_back(now);
  if (options_.on_progress) options_.on_progress(now);
}

Probed LiveRun::probed() const {
  if (!equivalence_ || store_.stale() || result_.model.scope == kDrop) {
    return [](const Packet&) { return false; };
  }
  return [probed = store_.probed(), diagram = equivalence_->diagram()](const Packet& packet) {
    const Observation* seen = probed->cache.find(packet);
    if (seen == nullptr || seen->dated) return false;
    const OutcomeId said{diagram.predict(packet)};
    const Outcome& whole = probed->outcomes[said];
    return (seen->outcome == said ||
            (whole.balanced && covers(whole, probed->outcomes[seen->outcome])));
  };
}

void LiveRun::keep_what_is_known() {
  Model& model = result_.model;
  if (equivalence_ && building_ == equivalence_->chart().version()) return;
  Compiled known;
  try {
    if (equivalence_ && !equivalence_->diagram().nodes.empty()) {
      known = compile(*model.spps, store_.space(), equivalence_->diagram(), store_.outcomes(),
                      model.scope);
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
  if (membership_ && prober_) {
    for (const std::vector<std::string>& more : {prober_->notes(), membership_->notes()}) {
      notes.insert(notes.end(), more.begin(), more.end());
    }
  }
  if (labels_) {
    notes.insert(notes.end(), labels_->notes.begin(), labels_->notes.end());
  } else if (prober_ && prober_->replies_limited()) {
    notes.emplace_back(kRepliesMissingNote);
  }
  notes.insert(notes.end(), notes_.begin(), notes_.end());
  for (const std::string& line : store_.remember("assumed", {})) {
    const std::size_t sign = line.find('=');
    model.coverage.assumed[line.substr(0, sign)] = line.substr(sign + 1);
  }
  model.coverage.depends_on = store_.remember("depends_on", {});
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
