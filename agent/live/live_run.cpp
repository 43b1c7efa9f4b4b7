#include "agent/live/live_run.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "agent/live/equivalence/live_teacher.hpp"
#include "agent/live/membership/resetting_wire.hpp"
#include "agent/live/membership/store_encoding.hpp"

namespace nkprobe {
namespace {

constexpr int kMostRevisions = 40;
constexpr std::chrono::milliseconds kSaveEvery{250};
// The share of a budget for telling rejects from silent drops, which takes few packets and much
// time.
constexpr double kLabellingPackets = 0.03;
constexpr double kLabellingTime = 0.3;

// The config as the checks of the target see it. They take a part of `max_packets`, and must take
// less of a budget.
Config for_checks(Config config) {
  Probing& probing = config.probing;
  const double timed = std::chrono::duration<double>(probing.budget.time).count() * probing.rate;
  const auto budget = probing.budget.packets + static_cast<std::uint64_t>(timed);
  if (budget > 0 && (probing.max_packets == 0 || probing.max_packets > budget / 6)) {
    probing.max_packets = budget / 6 + 1;
  }
  return config;
}

}  // namespace

LiveRun::LiveRun(Config config, const Plan& plan, const LearnOptions& options,
                 const std::filesystem::path& store)
    : config_(std::move(config)), plan_(plan), options_(options), store_(store, config_) {
  result_.summary.seed = store_.choose_seed(options.seed);
  if (const auto names = decode_names(store_.notes()["switches"])) config_.schema.switches = *names;
  result_.model = blank_model(config_);
  std::uint64_t& limit = config_.probing.max_packets;
  const std::uint64_t allowed = packets_allowed(config_.probing.budget, store_.sent_before());
  if (allowed > 0 && (limit == 0 || limit > allowed)) limit = allowed;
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
    model.reason = spending_ && spending_->exhausted()
                       ? "the budget is too small for a first model; raise it"
                       : stop.what();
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
  labeller_.emplace(config_, *prober_);
  spending_.emplace(config_, *wire_, store_.sent_before(), started_);
}

// When the wire takes back an answer, all starts over. That is cheap, since the store has the rest.
void LiveRun::learn() {
  const Config checked = for_checks(config_);
  TargetChecks checks{checked,  store_, *wire_,
                      *prober_, seed(), [this](const std::string& stage) { enter(stage); }};
  checks.open();
  for (int revisions = 0; revisions < kMostRevisions; ++revisions) {
    survey();
    // A step that fails has mended the chart, so the model is built again.
    for (bool done = false; equivalence_->stands() && !done;) {
      done = label_replies() && build_model() && passes_further_packets();
    }
    if (equivalence_->stands()) close(checks);
    if (equivalence_->stands()) return;
    spending_->note_restart();
    enter("reviewing answers");
  }
  throw Inconclusive(fmt::format(
      "the target's answers had to be corrected {} times, and do not settle", kMostRevisions));
}

void LiveRun::survey() {
  std::vector<Packet> first = options_.first_packets;
  std::erase_if(first, [&](const Packet& packet) { return !store_.space().contains(packet); });
  const auto on_stage = [this](const std::string& stage) {
    const double labelling =
        config_.probing.budget.packets > 0 ? kLabellingPackets : kLabellingTime;
    const double further = surveying_ && options_.further_packets ? options_.further_share : 0;
    spending_->hold_back(further + (prober_->replies_limited() ? labelling * (1 - further) : 0));
    enter(stage);
  };
  labels_.reset();
  equivalence_.emplace(EquivalenceOracle::Parts{config_, plan_, store_.space(), *prober_,
                                                *membership_, *spending_, seed(), std::move(first),
                                                on_stage});
  surveying_ = true;
  equivalence_->survey();
  surveying_ = false;
  on_stage("building the model");
  if (equivalence_->stands()) refuse_silence();
}

void LiveRun::refuse_silence() {
  const std::vector<Diagram::Node>& nodes = equivalence_->diagram().nodes;
  const bool heard = std::any_of(nodes.begin(), nodes.end(), [](const Diagram::Node& node) {
    return node.children.empty() && OutcomeId{node.label} != kSilence;
  });
  if (heard || !wire_->report().held.empty() || has_held_packets(store_) ||
      prober_->replies_limited())
    return;
  const bool cut_short = equivalence_->cut_short();  // A larger budget may yet hear something.
  equivalence_.reset();
  if (!cut_short) store_.mark_stale("nothing came back");
  throw Inconclusive(fmt::format(
      "nothing came back from any of {} probes. Check the cabling, each port's `gateway` or "
      "`dst_mac`, and that the scope holds packets that the target forwards",
      store_.cache().answered()));
}

// Where the target limits its ICMP errors, the chart has them as plain drops.
bool LiveRun::label_replies() {
  labels_.reset();
  if (!prober_->replies_limited()) return true;
  labelling_ = true;
  enter("telling rejects from silent drops");
  const Model& model = result_.model;
  spending_->unless_exhausted([&] {
    labels_ = labeller_->label(
        *model.spps, regions_of(*model.spps, store_.space(), equivalence_->diagram(), model.scope));
  });
  labelling_ = false;
  return equivalence_->bears_out(labels_ ? labels_->surprises : std::vector<Packet>());
}

bool LiveRun::build_model() {
  Model& model = result_.model;
  const auto go_on = [this] { enter("building the model"); };
  const auto on_round = [&](const Automaton&, const LearnerCounts& counts) {
    result_.summary.learner = counts;
    go_on();
  };
  go_on();
  LiveTeacher teacher(*model.spps, *equivalence_, store_.outcomes(), model.scope,
                      labels_.value_or(ReplyLabels{}), go_on);
  // What a run that is stopped from here on has to show.
  model.automaton = teacher.compiled().automaton;
  model.balanced = teacher.compiled().balanced;
  building_ = equivalence_->chart().version();
  const Learned learned =
      nkprobe::learn(*model.spps, teacher, {options_.algorithm, options_.paper, on_round});
  building_.reset();
  if (teacher.refuted()) return false;
  model.automaton = trim(*model.spps, learned.automaton, model.scope);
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

void LiveRun::close(TargetChecks& checks) {
  notes_.clear();
  if (!spending_->unless_exhausted([&] { checks.close(equivalence_->chart()); })) {
    notes_.emplace_back("The budget ended before the check that the target held still was done.");
  }
  if (equivalence_->stands() && config_.probing.budget.time.count() == 0)
    prober_->let_replies_recover();
}

void LiveRun::check_stop() const {
  if (options_.interrupted && options_.interrupted()) throw Inconclusive("interrupted");
  const auto limit = config_.probing.max_time;
  // The wire enforces the limit while it sends. Retracing earlier runs from the store may overrun
  // it, or a run with a short limit could never get further than they did.
  const auto overrun = surveying_ && store_.resumed() ? limit + std::chrono::seconds(10)
                                                      : std::chrono::microseconds(0);
  if (limit.count() > 0 && Clock::now() - started_ > limit + overrun) {
    throw Inconclusive(fmt::format("the time limit of {:g} s is spent; raise probing.max_time",
                                   std::chrono::duration<double>(limit).count()));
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
    store_.note_sent(wire_->packets_sent());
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
