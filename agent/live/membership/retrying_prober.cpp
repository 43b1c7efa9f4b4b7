#include "agent/live/membership/retrying_prober.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace nkprobe {
namespace {

constexpr std::size_t kLargestBatch = 32768;
// Trials before a contradiction, or a kind of balancing not met before, is believed.
constexpr std::size_t kDisputeTrials = 32;
// Trials before a path that has stopped appearing counts as gone, and not as a rare branch.
constexpr std::size_t kVanishedTrials = 512;
constexpr int kLateRounds = 12;

}  // namespace

RetryingProber::RetryingProber(const Probing& probing, Wire& wire, OutcomeTable& outcomes,
                               ProbeCache& store, std::function<void()> on_answers)
    : probing_(probing),
      wire_(wire),
      outcomes_(outcomes),
      store_(store),
      on_answers_(std::move(on_answers)),
      retry_policy_(probing.retries) {}

std::vector<OutcomeId> RetryingProber::observe(std::span<const Packet> packets, Care care) {
  std::vector<Index> places;
  std::vector<Index> open;
  places.reserve(packets.size());
  for (const Packet& packet : packets) {
    const Index index = places.emplace_back(store_.place(packet));
    const Observation& known = store_[index];
    if (care.afresh || known.trials < care.trials ||
        known.trials < retry_policy_.trials(outcomes_[known.outcome], care.firm)) {
      open.push_back(index);
    }
  }
  std::sort(open.begin(), open.end());
  open.erase(std::unique(open.begin(), open.end()), open.end());
  resolve(open, care);
  resolve_doubts();

  std::vector<OutcomeId> answers;
  answers.reserve(places.size());
  for (const Index index : places) {
    answers.push_back(store_[index].outcome);
    if (care.firm) store_[index].relied_on = true;
  }
  return answers;
}

void RetryingProber::await_stragglers() {
  note_late(true);
  resolve_doubts();
}

// A batch that is cut off is lost, so it takes about a second at most, and fits the budgets.
std::size_t RetryingProber::batch_size() const {
  double size = std::min<double>(kLargestBatch, probing_.rate / 2);
  if (probing_.max_time.count() > 0) {
    const double seconds = std::chrono::duration<double>(probing_.max_time).count();
    size = std::min(size, probing_.rate * seconds / 16);
  }
  if (probing_.max_packets > 0) {
    const double left =
        static_cast<double>(probing_.max_packets) - static_cast<double>(wire_.packets_sent());
    size = std::min(size, left / 8);
  }
  return static_cast<std::size_t>(std::max(size, 8.0));
}

void RetryingProber::resolve(std::span<const Index> indices, Care care) {
  while (!indices.empty()) {
    const std::size_t count = std::min(indices.size(), batch_size());
    std::vector<Job> jobs;
    jobs.reserve(count);
    const std::size_t first = std::max<std::size_t>(care.trials, care.firm ? 2 : 1);
    for (const Index index : indices.first(count)) jobs.push_back({index, {}, first});
    indices = indices.subspan(count);
    while (!jobs.empty()) {
      run_round(jobs);
      std::erase_if(jobs, [&](Job& job) {
        const TrialSummary sum = summarise_trials(outcomes_, job.trials);
        job.needed = needed(job, sum, care);
        if (job.trials.size() < job.needed) return false;
        conclude(job, sum);
        return true;
      });
    }
    if (on_answers_) on_answers_();
  }
}

void RetryingProber::run_round(std::vector<Job>& jobs) {
  // A sighting can lower the need, so a round at most triples a packet's trials. Its repeats are
  // spread over the round, so that one burst of loss does not take them all.
  std::vector<std::pair<Job*, std::size_t>> turns;
  turns.reserve(jobs.size());
  for (Job& job : jobs) {
    const std::size_t done = job.trials.size();
    turns.emplace_back(&job, done == 0 ? job.needed : std::min(job.needed - done, 2 * done));
  }
  std::vector<Packet> packets;
  std::vector<Job*> owners;
  packets.reserve(jobs.size());
  while (!turns.empty()) {
    for (auto& [job, left] : turns) {
      packets.push_back(store_.packet(job->index));
      owners.push_back(job);
      --left;
    }
    std::erase_if(turns, [](const auto& turn) { return turn.second == 0; });
    if (packets.size() < kLargestBatch && !turns.empty()) continue;
    const std::vector<OutcomeId> results = wire_.send(packets);
    for (std::size_t i = 0; i < results.size(); ++i) owners[i]->trials.push_back(results[i]);
    packets.clear();
    owners.clear();
  }
  note_late(false);
}

std::size_t RetryingProber::needed(const Job& job, const TrialSummary& summary, Care care) const {
  const Observation& known = store_[job.index];
  const Outcome& outcome = outcomes_[summary.outcome];
  std::size_t count = std::max(care.trials, retry_policy_.trials(outcome, care.firm));
  if (summary.cut_short && !known.doubted && retry_policy_.assumptions().loss_percent == 0) {
    count = std::max(count, kDisputeTrials);  // The first loss, which no rule allows for yet.
  }
  if (known.trials > 0 && known.outcome != summary.outcome) {
    count = std::max({count, kDisputeTrials, retry_policy_.trials(outcomes_[known.outcome], true)});
  }
  if (outcome.balanced && !retry_policy_.knows(summary.outcome)) {
    count = std::max(count, summary.lasting ? kDisputeTrials : kVanishedTrials);
  }
  return count;
}

void RetryingProber::conclude(const Job& job, const TrialSummary& summary) {
  const Outcome& outcome = outcomes_[summary.outcome];
  if (outcome.balanced && !summary.lasting && !retry_policy_.knows(summary.outcome)) {
    changed(job.index, job.trials.front(), job.trials.back());
  }
  const Observation known = store_[job.index];
  const RetryPolicy::Assumptions assumed = retry_policy_.assumptions();
  // A reply that came late was not lost, and must not make every later probe repeat.
  if (!known.doubted || outcome.balanced) retry_policy_.learn(outcome, summary, job.trials);
  if (retry_policy_.assumptions() != assumed) ++revision_;

  if (known.trials > 0 && known.outcome != summary.outcome) {
    const Outcome& before = outcomes_[known.outcome];
    const bool was_sure = known.trials >= retry_policy_.trials(before, true);
    if (was_sure) note_late(true);
    if (!store_[job.index].doubted && (was_sure || !covers(outcome, before))) {
      changed(job.index, known.outcome, summary.outcome);
    }
    if (known.relied_on) ++revision_;
  } else if (known.trials >= job.trials.size()) {
    return;
  }
  store_.answer(job.index, summary.outcome, job.trials.size());
}

void RetryingProber::changed(Index index, OutcomeId before, OutcomeId after) const {
  const Packet packet = store_.packet(index);
  throw TargetChanged(
      fmt::format("the target does not hold still: the packet {} was first {}, and "
                  "later always {}",
                  wire_.schema().format(packet), describe(before, packet), describe(after, packet)),
      packet);
}

void RetryingProber::note_late(bool wait) {
  for (const Packet& packet : wire_.take_late(wait)) {
    const Index index = store_.place(packet);
    store_[index].doubted = true;
    doubts_.push_back(index);
  }
}

void RetryingProber::resolve_doubts() {
  for (int round = 0; !doubts_.empty(); ++round) {
    if (round == kLateRounds) {
      throw Inconclusive(
          "replies keep arriving after they were given up on; raise probing.timeout");
    }
    std::vector<Index> doubts = std::exchange(doubts_, {});
    std::sort(doubts.begin(), doubts.end());
    doubts.erase(std::unique(doubts.begin(), doubts.end()), doubts.end());
    resolve(doubts, kFirm);
    for (const Index index : doubts) store_[index].doubted = false;
    for (const Index index : doubts_) store_[index].doubted = true;
  }
}

std::string RetryingProber::describe(OutcomeId id, const Packet& sent) const {
  const Schema& schema = wire_.schema();
  std::vector<std::string> parts;
  for (const Path& path : outcomes_[id].paths) {
    std::string text = path.end == End::kDelivered ? "delivered"
                       : path.end == End::kLoop    ? "looping"
                                                   : "dropped";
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
