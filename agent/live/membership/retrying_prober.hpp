// Turns single trials into answers: caches them, repeats them, and notices contradictions.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "agent/live/membership/limited_replies.hpp"
#include "agent/live/membership/paced_replies.hpp"
#include "agent/live/membership/policers.hpp"
#include "agent/live/membership/probe_cache.hpp"
#include "agent/live/membership/retry_policy.hpp"
#include "agent/live/membership/symbolic_rewrites.hpp"
#include "agent/live/wire/wire.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {

// One packet got two answers, and neither loss nor balancing explains it.
class TargetChanged : public Inconclusive {
 public:
  TargetChanged(const std::string& what, Packet witness)
      : Inconclusive(what), packet(std::move(witness)) {}
  Packet packet;
};

struct Care {
  bool firm = false;       // The answer will be built on.
  bool afresh = false;     // Send even if the answer is stored.
  std::size_t trials = 1;  // At least.
};
inline constexpr Care kRoutine{};
inline constexpr Care kFirm{.firm = true};
inline constexpr Care kAfresh{.afresh = true};

// A trial passes through three stages on its way here: LimitedReplies, Policers, SymbolicRewrites.
class RetryingProber {
 public:
  // The store must be loaded. `on_answers` is called whenever it has gained some. With no timer,
  // waits are real.
  RetryingProber(const Probing& probing, Wire& wire, OutcomeTable& outcomes, ProbeCache& store,
                 std::function<void()> on_answers = {}, Timer timer = {});
  RetryingProber(const RetryingProber&) = delete;
  RetryingProber& operator=(const RetryingProber&) = delete;
  ~RetryingProber() = default;

  // `predicted` is empty, or has an outcome for each packet. A routine answer that bears it out
  // needs the fewest trials. Trials add up, so a firm answer costs only those that are missing.
  // Throws TargetChanged, and whatever the wire throws. Finished answers stay in the store.
  std::vector<OutcomeId> observe(std::span<const Packet> packets, Care care,
                                 std::span<const OutcomeId> predicted = {});
  // Waits out the timeout, and asks again about every packet that was sighted late.
  void await_stragglers();

  // Goes up when an answer that was relied on is corrected, or when the retry policy tightens.
  // Whatever was built on earlier answers must then be built again.
  std::size_t revision() const { return revision_; }
  // Whether answers leave out ICMP replies, for ReplyLabeller to put back.
  bool replies_limited() const { return replies_.kinds_withheld() > 0; }
  // Such a packet costs far more time than others, so a search should try few.
  bool is_policed(const Packet& packet) const { return policers_.holds(packet); }
  bool uses_reply(Reply reply) const { return replies_.is_in_use(reply); }
  PacedReplies::Round send_paced(std::span<const ProbeCache::Index> order,
                                 const PacedReplies::Routers& routers = {});
  const PacedReplies& paced() const { return paced_; }
  // Call it last. If this run has used up the target's replies, it waits until there are some
  // again: a run that met none would take every reject for a silent drop.
  void let_replies_recover() const;
  std::vector<std::string> notes() const;  // Limits of the answers, for the coverage.

  // What has been learned about the wire, for the next run on the same store.
  std::string encode() const;
  void decode(const std::string& text);

  double elapsed() const { return timer_.now() - started_; }  // In seconds.
  const Wire& wire() const { return wire_; }
  RetryPolicy& retry_policy() { return retry_policy_; }
  OutcomeTable& outcomes() { return outcomes_; }
  const ProbeCache& store() const { return store_; }
  ProbeCache::Index place(const Packet& packet) { return store_.place(packet); }
  std::string describe(OutcomeId id, const Packet& sent) const;

 private:
  using Index = ProbeCache::Index;
  struct Job {
    Index index;
    std::optional<OutcomeId> predicted;
    absl::InlinedVector<OutcomeId, 4> trials;
    std::size_t missing = 0;
    Reply withheld = Reply::kNone;
  };

  // Sending, in retrying_prober.cpp.
  std::size_t batch_size() const;
  void resolve(std::span<const Job> waiting, Care care);
  void run_round(std::vector<Job>& jobs);
  void restate(std::vector<Job>& jobs);
  void restate_store();
  OutcomeId restated(Index index, OutcomeId id, Reply& withheld);
  void note_late(bool wait);
  void resolve_doubts();

  // Policers, in retrying_prober_policers.cpp.
  bool is_starved(const Job& job, bool surely) const;
  bool finds_policer(const std::vector<Job>& jobs);
  void avoid_policed_controls();

  // Judging, in retrying_prober_judge.cpp.
  Observation known(Index index) const;
  bool same(Index index, OutcomeId a, OutcomeId b) const;  // Where `*` matches any value.
  bool same_traces(const Packet& packet, OutcomeId a, OutcomeId b) const;
  std::size_t wanted(const Job& job, OutcomeId outcome, Care care) const;
  std::size_t missing(const Job& job, const TrialSummary& summary, Care care) const;
  void conclude(const Job& job, const TrialSummary& summary, Care care);
  void overrule(Index index, const TrialSummary& summary);
  [[noreturn]] void changed(Index index, OutcomeId before, OutcomeId after) const;

  Probing probing_;
  Wire& wire_;
  OutcomeTable& outcomes_;
  ProbeCache& store_;
  std::function<void()> on_answers_;
  RetryPolicy retry_policy_;
  Timer timer_;
  double started_;
  LimitedReplies replies_;
  Policers policers_;
  SymbolicRewrites rewrites_;
  PacedReplies paced_;
  std::set<Index> examined_;  // Packets whose loss was looked into.
  int looks_at_the_dead_ = 0;
  int deep_looks_ = 0;
  std::pair<std::size_t, std::size_t>
      restated_;  // How much had been found out when the store was last restated.
  std::size_t reversals_ =
      0;  // Answers that only loss could explain, where none has been measured.
  std::vector<Index> doubts_;
  std::size_t revision_ = 0;
};

}  // namespace nkprobe
