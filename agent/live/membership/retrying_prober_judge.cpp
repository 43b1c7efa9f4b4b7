// The prober's judging half: when a packet has had enough trials, and what a contradiction means.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "agent/live/membership/retrying_prober.hpp"

namespace nkprobe {
namespace {

// Trials before a contradiction, or a kind of balancing not met before, is believed.
constexpr std::size_t kDisputeTrials = 32;
// Trials before a path that has stopped appearing counts as gone, and not as a rare branch.
constexpr std::size_t kVanishedTrials = 512;
constexpr std::size_t kStrayReversals = 2;

std::size_t short_of(std::size_t wanted, std::size_t had) { return wanted - std::min(wanted, had); }

const char* fate_of(const Path& path) {
  if (path.end == End::kDelivered) return "delivered";
  if (path.end == End::kLoop) return "looping";
  if (path.end == End::kUnknown) return "lost sight of";
  return path.reply == Reply::kNone ? "dropped" : "rejected";
}

}  // namespace

Observation RetryingProber::known(Index index) const {
  return store_[index].dated ? Observation{} : store_[index];
}

bool RetryingProber::same(Index index, OutcomeId a, OutcomeId b) const {
  return a == b || same_for(wire_.schema(), store_.packet(index), outcomes_[a], outcomes_[b]);
}

bool RetryingProber::same_traces(const Packet& packet, OutcomeId a, OutcomeId b) const {
  const Schema& schema = wire_.schema();
  return outcomes_[a].balanced == outcomes_[b].balanced &&
         traces_of(schema, outcomes_[a], packet) == traces_of(schema, outcomes_[b], packet);
}

std::size_t RetryingProber::wanted(const Job& job, OutcomeId outcome, Care care) const {
  Stakes stakes = job.predicted == outcome ? Stakes::kPredicted : Stakes::kRoutine;
  if (care.firm) stakes = Stakes::kFirm;
  return std::max(care.trials, retry_policy_.trials(outcomes_[outcome], stakes));
}

std::size_t RetryingProber::missing(const Job& job, const TrialSummary& summary, Care care) const {
  const Observation before = known(job.index);
  const std::size_t made = job.trials.size();
  // Only trials that show the path count for it, so one that has gone would be awaited for ever.
  if (!summary.lasting && made >= kVanishedTrials && !outcomes_[summary.outcome].balanced)
    changed(job.index, summary.outcome, job.trials.back());
  const bool agrees = before.trials > 0 && same(job.index, before.outcome, summary.outcome);
  const std::size_t earlier = agrees && !care.afresh ? before.trials : 0;
  std::size_t count =
      short_of(wanted(job, summary.outcome, care), earlier + retry_policy_.support(summary, made));
  if (before.trials > 0 && !agrees) {
    const std::size_t sure = retry_policy_.trials(outcomes_[before.outcome], Stakes::kFirm);
    count = std::max(count, short_of(std::max(kDisputeTrials, sure), made));
  }
  if (outcomes_[summary.outcome].balanced && !retry_policy_.knows(summary.outcome)) {
    count = std::max(count, short_of(summary.lasting ? kDisputeTrials : kVanishedTrials, made));
  }
  return count;
}

void RetryingProber::conclude(const Job& job, const TrialSummary& summary, Care care) {
  const Outcome& outcome = outcomes_[summary.outcome];
  if (outcome.balanced && !summary.lasting && !retry_policy_.knows(summary.outcome)) {
    changed(job.index, job.trials.front(), job.trials.back());
  }
  const Observation before = known(job.index);
  // A reply that came late was not lost, and must not make every later probe repeat.
  if (!store_[job.index].doubted || outcome.balanced) {
    retry_policy_.learn(outcomes_, summary, job.trials);
  }
  std::size_t trials = retry_policy_.support(summary, job.trials.size());
  OutcomeId answer = summary.outcome;
  Observation& stored = store_[job.index];
  if (before.trials > 0 && same(job.index, before.outcome, answer)) {
    if (care.afresh && before.trials >= trials && job.withheld == Reply::kNone) return;
    trials += before.trials;
    answer = before.outcome;
  } else {
    if (before.trials > 0) overrule(job.index, summary);
    stored.withheld = Reply::kNone;
    stored.vouched = false;
  }
  if (job.withheld != Reply::kNone) stored.withheld = job.withheld;
  stored.dated = false;
  store_.answer(job.index, answer, trials);
}

// Lets a new answer replace the stored one if loss or lateness explains that, and throws if not.
void RetryingProber::overrule(Index index, const TrialSummary& summary) {
  if (retry_policy_.tighten()) ++revision_;
  const Observation before = store_[index];
  const Outcome& old = outcomes_[before.outcome];
  const Outcome& now = outcomes_[summary.outcome];
  const bool explained = covers(now, old);
  // An unknown end is a weak sign, which the wire may miss or see through.
  const auto unknown = [](const Outcome& outcome) {
    return std::ranges::count(outcome.paths, End::kUnknown, &Path::end) > 0;
  };
  if (!explained || !(unknown(old) || unknown(now))) {
    const bool was_sure = before.trials >= retry_policy_.trials(old, Stakes::kFirm);
    const bool stray = !now.balanced && retry_policy_.assumptions().loss_percent == 0;
    if (was_sure || stray) note_late(true);
    const auto refuted = [&] {
      return was_sure || !explained || (stray && ++reversals_ > kStrayReversals);
    };
    if (!store_[index].doubted && refuted()) changed(index, before.outcome, summary.outcome);
  }
  if (before.relied_on) ++revision_;
}

void RetryingProber::changed(Index index, OutcomeId before, OutcomeId after) const {
  const Packet packet = store_.packet(index);
  throw TargetChanged(
      fmt::format("the target does not hold still: the packet {} was first {}, and "
                  "later always {}",
                  wire_.schema().format(packet), describe(before, packet), describe(after, packet)),
      packet);
}

std::string RetryingProber::describe(OutcomeId id, const Packet& sent) const {
  const Schema& schema = wire_.schema();
  std::vector<std::string> parts;
  for (const Path& path : outcomes_[id].paths) {
    std::string text = fate_of(path);
    for (std::size_t hop = 0; hop < path.hops.size(); ++hop) {
      const bool last = hop + 1 == path.hops.size();
      const Packet packet = rewritten(sent, path.hops[hop]);
      text += last ? " at" : " via";
      for (const Change& change : path.hops[hop]) {
        const SchemaField& field = schema.fields[change.field];
        if (!last && field.header != Header::kSwitch) continue;
        text +=
            fmt::format(" {}={}", field.name, schema.format(change.field, packet[change.field]));
      }
    }
    parts.push_back(std::move(text));
  }
  return fmt::format("{}", fmt::join(parts, outcomes_[id].balanced ? " or " : " and "));
}

}  // namespace nkprobe
