// The prober's sending half: rounds of trials, until each packet has enough.
#include "agent/live/membership/retrying_prober.hpp"

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

namespace nkprobe {
namespace {

constexpr std::size_t kLargestBatch = 32768;
constexpr double kRoundTripsABatch = 90;
constexpr double kLongRoundTrip = 0.02;  // Seconds.
constexpr int kLateRounds = 12;

}  // namespace

RetryingProber::RetryingProber(const Probing& probing, Wire& wire, OutcomeTable& outcomes,
                               ProbeCache& store, std::function<void()> on_answers, Timer timer)
    : probing_(probing),
      wire_(wire),
      outcomes_(outcomes),
      store_(store),
      on_answers_(std::move(on_answers)),
      retry_policy_(wire.schema(), probing.retries),
      timer_(timer.now ? std::move(timer) : timer_of(wire)),
      started_(timer_.now()),
      replies_(wire, outcomes),
      policers_(store.space(), replies_, timer_),
      rewrites_(store.space(), outcomes,
                [this](std::span<const Packet> packets) { return policers_.send(packets); }),
      paced_(wire, outcomes, store, replies_, timer_) {
  for (Index index = 0; index < store.places(); ++index) {
    replies_.withhold(store[index].withheld);
    rewrites_.adopt(store.packet(index), store[index].outcome);
  }
  restated_ = {replies_.kinds_withheld(), rewrites_.widenings()};
}

std::vector<OutcomeId> RetryingProber::observe(std::span<const Packet> packets, Care care,
                                               std::span<const OutcomeId> predicted) {
  std::vector<Index> places;
  places.reserve(packets.size());
  for (const Packet& packet : packets) places.push_back(store_.place(packet));
  // Where waiting costs more than packets, a firm answer starts with the trials of a drop.
  const bool far = std::chrono::duration<double>(wire_.round_trip()).count() > kLongRoundTrip;
  const std::size_t firm_trials = far ? 3 : 2;
  // What one pass shows of the wire can raise the need of answers that it has already taken.
  for (;; care.afresh = false) {
    std::vector<Job> open;
    absl::flat_hash_set<Index> opened;
    for (std::size_t i = 0; i < places.size(); ++i) {
      const Observation before = known(places[i]);
      Job job{places[i]};
      if (!predicted.empty()) job.predicted = predicted[i];
      if (care.afresh && before.trials > 0) job.predicted = before.outcome;
      if (before.trials == 0) {
        job.missing = std::max(care.trials, care.firm ? firm_trials : 1);
      } else {
        const std::size_t need = wanted(job, before.outcome, care);
        job.missing = care.afresh ? need : need - std::min<std::size_t>(need, before.trials);
      }
      if (job.missing > 0 && opened.insert(job.index).second) open.push_back(std::move(job));
    }
    if (open.empty()) break;
    resolve(open, care);
    resolve_doubts();
  }

  std::vector<OutcomeId> answers;
  answers.reserve(places.size());
  for (std::size_t i = 0; i < places.size(); ++i) {
    Observation& answer = store_[places[i]];
    const bool borne_out = !predicted.empty() && answer.outcome != predicted[i] &&
                           rewrites_.any() && same_traces(packets[i], answer.outcome, predicted[i]);
    answers.push_back(borne_out ? predicted[i] : answer.outcome);
    if (care.firm) answer.relied_on = true;
  }
  return answers;
}

void RetryingProber::await_stragglers() {
  note_late(true);
  resolve_doubts();
}

// A batch that is cut off is lost, so it takes about a second, and fits the budgets.
std::size_t RetryingProber::batch_size() const {
  double size = std::min<double>(kLargestBatch, probing_.rate / 2);
  if (probing_.max_time.count() > 0) {
    const double seconds = std::chrono::duration<double>(probing_.max_time).count();
    size = std::min(size, probing_.rate * seconds / 16);
  }
  // The wire idles for a round trip or two after each batch.
  const double round_trip = std::chrono::duration<double>(wire_.round_trip()).count();
  size = std::max(size,
                  std::min<double>(kLargestBatch, kRoundTripsABatch * round_trip * probing_.rate));
  if (probing_.max_packets > 0) {
    const double left =
        static_cast<double>(probing_.max_packets) - static_cast<double>(wire_.packets_sent());
    size = std::min(size, left / 8);
  }
  return static_cast<std::size_t>(std::max(size, 8.0));
}

// Each round has the repeats that the last one called for, and is filled up with new packets.
void RetryingProber::resolve(std::span<const Job> waiting, Care care) {
  std::vector<Job> jobs;
  while (!waiting.empty() || !jobs.empty()) {
    const std::size_t room = batch_size() - std::min(batch_size(), jobs.size());
    const std::span<const Job> next = waiting.first(std::min(waiting.size(), room));
    jobs.insert(jobs.end(), next.begin(), next.end());
    waiting = waiting.subspan(next.size());
    run_round(jobs);
    restate(jobs);
    if (finds_policer(jobs)) {
      for (Job& job : jobs) {
        if (policers_.holds(store_.packet(job.index))) job = {job.index, job.predicted, {}, 1};
      }
    }
    std::erase_if(jobs, [&](Job& job) {
      if (job.trials.empty()) return false;
      const TrialSummary summary = summarise_trials(outcomes_, job.trials);
      job.missing = missing(job, summary, care);
      if (job.missing == 0) conclude(job, summary, care);
      return job.missing == 0;
    });
    if (retry_policy_.tighten()) ++revision_;
    if (on_answers_) on_answers_();
  }
  retry_policy_.relax();
}

void RetryingProber::run_round(std::vector<Job>& jobs) {
  // A sighting can lower the need, so a round at most triples a packet's trials. Its repeats are
  // spread over the round, so that one burst of loss does not take them all.
  std::vector<std::pair<Job*, std::size_t>> turns;
  turns.reserve(jobs.size());
  for (Job& job : jobs) {
    const std::size_t done = job.trials.size();
    turns.emplace_back(&job, done == 0 ? job.missing : std::min(job.missing, 2 * done));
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
    const std::vector<OutcomeId> results = rewrites_.send(packets);
    for (std::size_t i = 0; i < results.size(); ++i) owners[i]->trials.push_back(results[i]);
    packets.clear();
    owners.clear();
  }
  note_late(false);
}

// Puts trials and stored answers in the terms of what has been found out about the target.
void RetryingProber::restate(std::vector<Job>& jobs) {
  for (const Job& job : jobs) {
    replies_.compare(job.trials);
    if (const Observation before = known(job.index); before.trials > 0) {
      for (const OutcomeId id : job.trials) replies_.compare(std::array{before.outcome, id});
    }
  }
  restate_store();
  for (Job& job : jobs) {
    for (OutcomeId& id : job.trials) {
      id = restated(job.index, id, job.withheld);
      // Two symbols can come to the same value.
      if (rewrites_.any() && same(job.index, id, job.trials[0])) id = job.trials[0];
    }
  }
}

OutcomeId RetryingProber::restated(Index index, OutcomeId id, Reply& withheld) {
  const OutcomeId muted = replies_.muted(id);
  if (muted != id) withheld = reply_in(outcomes_[id]);
  return rewrites_.widenings() > 0 ? rewrites_.stated(store_.packet(index), muted) : muted;
}

void RetryingProber::restate_store() {
  const std::pair found(replies_.kinds_withheld(), rewrites_.widenings());
  if (found == restated_) return;
  // A model that was built before any reply was withheld has not been labelled.
  bool revised = std::exchange(restated_, found).first == 0 && found.first > 0;
  for (Index index = 0; index < store_.places(); ++index) {
    Observation& answer = store_[index];
    if (known(index).trials == 0) continue;
    const OutcomeId now = restated(index, answer.outcome, answer.withheld);
    if (now == answer.outcome) continue;
    store_.answer(index, now, answer.trials);
    revised = revised || answer.relied_on;
  }
  if (revised) ++revision_;
}

PacedReplies::Round RetryingProber::send_paced(std::span<const Index> order,
                                               const PacedReplies::Routers& routers) {
  PacedReplies::Round round = paced_.send(order, routers);
  restate_store();
  if (on_answers_) on_answers_();
  return round;
}

void RetryingProber::let_replies_recover() const {
  if (!replies_limited()) return;
  const double limit = std::chrono::duration<double>(probing_.max_time).count();
  timer_.wait(limit > 0 ? std::min(paced_.rest(), (limit - elapsed()) / 2) : paced_.rest());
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
    std::vector<Job> jobs;
    jobs.reserve(doubts.size());
    for (const Index index : doubts) jobs.push_back({.index = index, .missing = 2});
    resolve(jobs, {.firm = true, .afresh = true});
    for (const Index index : doubts) store_[index].doubted = false;
    for (const Index index : doubts_) store_[index].doubted = true;
  }
}

std::vector<std::string> RetryingProber::notes() const {
  std::vector<std::string> notes = policers_.notes();
  if (retry_policy_.assumptions().rarest_branch > 0) {
    notes.emplace_back(
        "Paths are chosen at random. Packets at boundaries were repeated until one more equally "
        "likely branch had less than one chance in a billion of being missed, and others until it "
        "had less than one in a hundred.");
  }
  return notes;
}

std::string RetryingProber::encode() const {
  return retry_policy_.encode() + "\n" + policers_.encode();
}

void RetryingProber::decode(const std::string& text) {
  const std::size_t end = std::min(text.find('\n'), text.size());
  retry_policy_.decode(text.substr(0, end));
  policers_.decode(text.substr(end));
  avoid_policed_controls();
}

}  // namespace nkprobe
