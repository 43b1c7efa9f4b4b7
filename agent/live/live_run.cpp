#include "agent/live/live_run.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "agent/live/equivalence/live_teacher.hpp"
#include "agent/live/membership/resetting_wire.hpp"
#include "agent/live/membership/store_encoding.hpp"
#include "agent/live/target_checks.hpp"

namespace nkprobe {
namespace {

constexpr int kMostRevisions = 40;
constexpr std::chrono::milliseconds kSaveEvery{250};

}  // namespace

LiveRun::LiveRun(Config config, const Plan& plan, const LearnOptions& options,
                 const std::filesystem::path& store)
    : config_(std::move(config)), plan_(plan), options_(options), store_(store, config_) {
  result_.summary.seed = store_.choose_seed(options.seed);
  if (const auto names = decode_names(store_.notes()["switches"])) config_.schema.switches = *names;
  result_.model = blank_model(config_);
}

LiveResult LiveRun::run() {
  Model& model = result_.model;
  try {
    connect();
    learn();
  } catch (const TargetChanged& change) {
    // Old and new answers cannot be told apart, so nothing is known of any packet.
    store_.mark_stale(change.what());
    model = {.view = model.view, .scope = kDrop, .reason = change.what()};
  } catch (const Inconclusive& stop) {
    model.status = Status::kInconclusive;
    model.reason = stop.what();
    keep_what_is_known();
  } catch (const Unlearnable& refusal) {
    save();
    throw UserError(refusal.what());
  }
  save();
  describe_model();
  mark_silence(store_, model);
  describe_run();
  return std::move(result_);
}

void LiveRun::connect() {
  wire_ = with_reset(
      options_.make_wire(config_, store_.outcomes(), {options_.interrupted, [this] { tick(); }}),
      config_);
  prober_.emplace(config_.probing, *wire_, store_.outcomes(), store_.cache(), [this] {
    if (Clock::now() - saved_ > kSaveEvery) save();
    tick();
  });
  prober_->decode(store_.notes()["standard"]);
  membership_.emplace(store_.space(), *prober_);
}

// When the wire takes back an answer, all starts over. That is cheap, since the store has the rest.
void LiveRun::learn() {
  const auto on_stage = [this](const std::string& stage) { enter(stage); };
  TargetChecks checks{config_, store_, *wire_, *prober_, seed(), on_stage};
  checks.open();
  for (int revisions = 0; revisions < kMostRevisions; ++revisions) {
    EquivalenceOracle& oracle = equivalence_.emplace(config_, plan_, store_.space(), *prober_,
                                                     *membership_, seed(), on_stage);
    oracle.survey();
    // A step that fails has mended the chart, so the model is built again.
    for (bool done = false; oracle.stands() && !done;) {
      done = build_model() && passes_further_packets();
    }
    if (oracle.stands()) checks.close(oracle.chart());
    if (oracle.stands()) return;
    enter("reviewing answers");
  }
  throw Inconclusive(fmt::format(
      "the target's answers had to be corrected {} times, and do not settle", kMostRevisions));
}

void LiveRun::refuse_silence() {
  const std::vector<Diagram::Node>& nodes = equivalence_->chart().diagram().nodes;
  const bool heard = std::any_of(nodes.begin(), nodes.end(), [](const Diagram::Node& node) {
    return node.children.empty() && OutcomeId{node.label} != kSilence;
  });
  if (heard || !wire_->report().held.empty() || has_held_packets(store_) ||
      prober_->replies_limited())
    return;
  equivalence_.reset();
  store_.mark_stale("nothing came back");
  throw Inconclusive(fmt::format(
      "nothing came back from any of {} probes. Check the cabling, each port's `gateway` or "
      "`dst_mac`, and that the scope holds packets that the target forwards",
      store_.cache().answered()));
}

bool LiveRun::build_model() {
  refuse_silence();
  Model& model = result_.model;
  const auto on_round = [&](const Automaton&, const LearnerCounts& counts) {
    result_.summary.learner = counts;
    enter("building the model");
  };
  enter("building the model");
  LiveTeacher teacher(*model.spps, *equivalence_, store_.outcomes(), model.scope);
  const Learned learned =
      nkprobe::learn(*model.spps, teacher, {options_.algorithm, options_.paper, on_round});
  if (teacher.refuted()) return false;
  model.automaton = trim(*model.spps, learned.automaton, model.scope);
  model.balanced = teacher.balanced();
  model.status = equivalence_->coverage().enumerated ? Status::kExact : Status::kSampled;
  result_.summary.learner = learned.counts;
  return true;
}

bool LiveRun::passes_further_packets() {
  if (!options_.further_packets) return true;
  const Probed is_probed = probed();
  for (;;) {
    save();
    describe_model();
    Model marked = result_.model;  // The closing checks may yet narrow what is unknown.
    mark_silence(store_, marked);
    std::vector<Packet> packets = options_.further_packets(marked, is_probed, progress());
    std::erase_if(packets, [&](const Packet& packet) {
      return !store_.space().contains(packet) || is_probed(packet);
    });
    if (packets.empty()) return true;
    enter("the checks' own packets");
    if (!equivalence_->bears_out(packets)) return false;
    if (std::none_of(packets.begin(), packets.end(), is_probed)) return true;
  }
}

void LiveRun::check_stop() const {
  if (options_.interrupted && options_.interrupted()) throw Inconclusive("interrupted");
  const auto limit = config_.probing.max_time;
  // The wire enforces the limit while it sends. Work on stored answers may overrun a little, or a
  // run with a short limit could never retrace the earlier ones.
  if (limit.count() > 0 && Clock::now() - started_ > 2 * limit + std::chrono::seconds(10)) {
    throw Inconclusive("the time budget (probing.max_time) is spent");
  }
}

void LiveRun::enter(const std::string& stage) {
  stage_ = stage;
  tick();
  check_stop();
}

void LiveRun::save() {
  if (prober_) store_.notes()["standard"] = prober_->encode();
  if (wire_) {
    store_.notes()["switches"] = encode_names(wire_->schema().switches);
    // A resumed run may never again send the packets that showed these.
    const WireReport report = wire_->report();
    store_.remember("unmodelled", report.unmodelled_changes);
    store_.remember("limits", report.notes);
    note_silence(report, store_);
  }
  store_.save();
  saved_ = Clock::now();
}

}  // namespace nkprobe
