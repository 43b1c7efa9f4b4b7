#include "agent/live/live_run.hpp"

#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>
#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "agent/live/equivalence/live_teacher.hpp"
#include "agent/live/membership/resetting_wire.hpp"
#include "agent/live/membership/statefulness.hpp"
#include "agent/live/membership/store_encoding.hpp"

namespace nkprobe {
namespace {

constexpr int kMostRevisions = 40;
constexpr std::chrono::milliseconds kSaveEvery{250};
constexpr Care kCalibration{.trials = 6};
constexpr std::size_t kMostCurvePoints = 2000;

// Random streams, apart from the sampler's.
enum Stream : std::uint64_t { kOpening = 1ULL << 32, kCalibrating, kClosing };

// At most `count` of the numbers below `size`, evenly spread.
template <typename Visit>
void spread_over(std::size_t size, std::size_t count, Visit visit) {
  count = std::min(count, size);
  for (std::size_t i = 0; i < count; ++i) visit(i * size / count);
}

}  // namespace

LiveRun::LiveRun(Config config, const LearnOptions& options, const std::filesystem::path& store)
    : config_(std::move(config)),
      options_(options),
      space_(config_),
      store_(space_),
      database_(store, config_) {
  database_.load(outcomes_, store_);
  resumed_ = store_.answered() > 0;
  Database::Notes& notes = database_.notes();
  std::uint64_t& seed = result_.summary.seed;
  if (!absl::SimpleAtoi(notes["seed"], &seed)) seed = 1;
  seed = options.seed.value_or(seed);
  notes["seed"] = std::to_string(seed);
  if (const auto names = decode_names(notes["switches"])) config_.schema.switches = *names;

  result_.model = blank_model(config_);
}

bool LiveRun::stale() { return database_.is_stale(); }

RunResult LiveRun::run() {
  Model& model = result_.model;
  try {
    wire_ = with_reset(
        options_.make_wire(config_, outcomes_, {options_.interrupted, [this] { tick(); }}),
        config_);
    prober_.emplace(config_.probing, *wire_, outcomes_, store_, [this] {
      if (Clock::now() - saved_ > kSaveEvery) save();
      tick();
    });
    prober_->retry_policy().decode(database_.notes()["standard"]);
    oracle_.emplace(space_, *prober_);
    open();
    learn();
  } catch (const TargetChanged& change) {
    // Old and new answers cannot be told apart, so nothing is known of any packet.
    database_.notes()["stale"] = change.what();
    model = {.view = model.view, .scope = kDrop, .reason = change.what()};
  } catch (const Inconclusive& stop) {
    model.reason = stop.what();
    keep_what_is_known();
  } catch (const Unlearnable& refusal) {
    save();
    throw UserError(refusal.what());
  }
  save();
  describe();
  return std::move(result_);
}

// Checks that do not count as progress must leave most of a run's budget for those that do.
std::size_t LiveRun::within_budget(std::size_t wanted) const {
  const Probing& probing = config_.probing;
  double most = probing.rate;
  if (probing.max_packets > 0) most = std::min(most, static_cast<double>(probing.max_packets) / 16);
  return std::min(wanted, static_cast<std::size_t>(std::max(most, 4.0)));
}

void LiveRun::open() {
  const std::uint64_t seed = result_.summary.seed;
  const std::size_t count = within_budget(2048) / 8 + 2;
  if (config_.probing.warmup) warm_up();
  if (resumed_) spot_check();
  if (!database_.notes().contains("stateless")) {
    enter("looking for state");
    wire_->allow_for_state(true);
    test_for_state(*prober_, space_, draw_exchanges(config_, space_, {seed, kOpening}, count));
    wire_->allow_for_state(false);
    database_.notes()["stateless"] = "yes";
  }
  enter("measuring loss");
  Random random(seed, kCalibrating);
  std::vector<Packet> packets;
  for (std::size_t i = 0; i < count; ++i) packets.push_back(space_.draw(random));
  prober_->observe(packets, kCalibration);
}

void LiveRun::warm_up() {
  enter("warm-up");
  Random random(result_.summary.seed, kOpening);
  std::vector<Packet> packets;
  for (std::size_t round = 0; round < within_budget(1024) / 16 + 2; ++round) {
    for (const Port& port : config_.ports) {
      if (!port.send) continue;
      Packet& packet = packets.emplace_back(space_.draw(random));
      packet[space_.switch_field()] = port.sw;
      packet[space_.port_field()] = port.pt;
    }
  }
  wire_->send(packets);
}

void LiveRun::spot_check() {
  enter("checking the stored run");
  std::vector<Packet> packets;
  std::set<OutcomeId> kinds;
  const std::size_t count = within_budget(std::min<std::size_t>(256, store_.places() / 32 + 2));
  spread_over(store_.places(), count, [&](std::size_t index) {
    packets.push_back(store_.packet(static_cast<ProbeCache::Index>(index)));
  });
  for (ProbeCache::Index index = 0; index < store_.places() && kinds.size() < count; ++index) {
    if (kinds.insert(store_[index].outcome).second) packets.push_back(store_.packet(index));
  }
  prober_->observe(packets, kAfresh);
}

void LiveRun::learn() {
  for (int revisions = 0; revisions < kMostRevisions; ++revisions) {
    try {
      oracle_->begin();
      equivalence_.emplace(config_, space_, *prober_, *oracle_, result_.summary.seed,
                           [this](const std::string& stage) { enter(stage); });
      equivalence_->survey();
      learn_from_chart();
      close();
      result_.model.status =
          equivalence_->coverage().enumerated ? Status::kExact : Status::kSampled;
      return;
    } catch (const Revised&) {
      enter("reviewing answers");
    }
  }
  throw Inconclusive(fmt::format(
      "the target's answers had to be corrected {} times, and do not settle", kMostRevisions));
}

void LiveRun::learn_from_chart() {
  const std::vector<Diagram::Node>& nodes = equivalence_->chart().diagram().nodes;
  const bool heard = std::any_of(nodes.begin(), nodes.end(), [](const Diagram::Node& node) {
    return node.children.empty() && node.outcome != kSilence;
  });
  if (!heard) {
    equivalence_.reset();
    database_.notes()["stale"] = "nothing came back";
    throw Inconclusive(fmt::format(
        "nothing came back from any of {} probes. Check the cabling, each port's `gateway` or "
        "`dst_mac`, and that the scope holds packets that the target forwards",
        store_.answered()));
  }
  Model& model = result_.model;
  const auto on_round = [&](const Automaton&, const LearnerCounts& counts) {
    result_.summary.learner = counts;
    enter("building the model");
  };
  for (;;) {
    try {
      enter("building the model");
      LiveTeacher teacher(*model.spps, *equivalence_, outcomes_, model.scope);
      const Learned learned =
          nkprobe::learn(*model.spps, teacher, {options_.algorithm, options_.paper, on_round});
      model.automaton = trim(*model.spps, learned.automaton, model.scope);
      model.balanced = teacher.balanced();
      result_.summary.learner = learned.counts;
      return;
    } catch (const Refuted&) {
      continue;
    }
  }
}

// The model rests on answers from all through the run. Sending them again shows that they all hold
// at its end, and so describe one configuration.
void LiveRun::close() {
  enter("checking that the target held still");
  const Diagram& diagram = equivalence_->chart().diagram();
  const auto opens_a_door = [&](const Exchange& exchange) {
    return !has_delivery(outcomes_[diagram.predict(exchange.subject)]) &&
           has_delivery(outcomes_[diagram.predict(exchange.mirror)]);
  };
  const Random random(result_.summary.seed, kClosing);
  const std::size_t count = within_budget(std::min<std::size_t>(store_.places() / 8, 512)) / 8 + 1;
  test_for_state(*prober_, space_, draw_exchanges(config_, space_, random, count, opens_a_door));

  const std::vector<Packet> witnesses = equivalence_->chart().witnesses();
  const std::uint64_t budget = config_.probing.max_packets;
  std::vector<Packet> packets;
  spread_over(witnesses.size(), budget > 0 ? budget / 8 + 1 : witnesses.size(),
              [&](std::size_t i) { packets.push_back(witnesses[i]); });
  prober_->observe(packets, kAfresh);
  prober_->await_stragglers();
  oracle_->check_revision();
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

Progress LiveRun::progress() const {
  return {stage_,
          std::chrono::duration<double>(Clock::now() - started_).count(),
          store_.answered(),
          wire_ ? wire_->packets_sent() : 0,
          result_.summary.learner.counterexamples + (equivalence_ ? equivalence_->faults() : 0),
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

void LiveRun::save() {
  if (prober_) database_.notes()["standard"] = prober_->retry_policy().encode();
  if (wire_) {
    database_.notes()["switches"] = encode_names(wire_->schema().switches);
    // A resumed run may never again send the packets that showed these.
    const WireReport report = wire_->report();
    remember("unmodelled", report.unmodelled_changes);
    remember("limits", report.notes);
  }
  database_.save(outcomes_, store_);
  saved_ = Clock::now();
}

std::vector<std::string> LiveRun::remember(const std::string& note,
                                           const std::vector<std::string>& lines) {
  std::string& text = database_.notes()[note];
  std::set<std::string> all = absl::StrSplit(text, '\n', absl::SkipEmpty());
  all.insert(lines.begin(), lines.end());
  text = fmt::format("{}", fmt::join(all, "\n"));
  return {all.begin(), all.end()};
}

void LiveRun::keep_what_is_known() {
  Model& model = result_.model;
  Compiled known;
  try {
    if (equivalence_ && !equivalence_->chart().diagram().nodes.empty()) {
      known = compile(*model.spps, equivalence_->chart().diagram(), outcomes_, model.scope);
    }
  } catch (const Inconclusive&) {
    known = {};  // The chart cannot be put as an automaton, which is why the run stopped.
  }
  if (known.automaton == Automaton{}) model.scope = kDrop;
  model.automaton = known.automaton;
  model.balanced = known.balanced;
}

void LiveRun::describe() {
  Model& model = result_.model;
  Summary& summary = result_.summary;
  model.schema = wire_ ? wire_->schema() : config_.schema;
  model.coverage = equivalence_ && !stale() ? equivalence_->coverage() : Coverage{space_.size()};
  std::vector<std::string>& notes = model.coverage.notes = remember("limits", {});
  summary.unmodelled_changes = remember("unmodelled", {});
  if (!config_.probing.reset.empty()) {
    notes.emplace_back("The model is of the target just after its reset command.");
  } else if (config_.probing.warmup) {
    notes.emplace_back("The model is of the target after every port has sent to it.");
  }
  if (prober_ && prober_->retry_policy().assumptions().rarest_branch > 0) {
    notes.push_back(
        "Paths are chosen at random. Packets at boundaries were repeated until one more equally "
        "likely branch had less than one chance in a billion of being missed, and others until it "
        "had less than one in a hundred.");
  }
  if (oracle_ && !oracle_->hashed_fields().empty()) {
    notes.push_back(fmt::format(
        "Paths are chosen by a hash, which is not modelled. Balanced paths are known for blocks of "
        "{} values of {}, and a finer rule among those paths may be missed.",
        oracle_->block_size(), model.schema.fields[oracle_->hashed_fields()[0]].name));
  }
  stage_ = "done";
  const Progress last = progress();
  summary.curve.push_back(last);
  summary.probes = last.probes;
  summary.packets_sent = last.packets_sent;
  summary.seconds = last.seconds;
  summary.learner.states = model.automaton.states.size();
  if (prober_) summary.loss = prober_->retry_policy().loss();
  if (wire_) summary.counters = wire_->report().counters;
}

}  // namespace nkprobe
