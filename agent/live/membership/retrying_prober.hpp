// Turns single trials into answers: caches them, repeats them, and notices contradictions.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "agent/live/membership/probe_cache.hpp"
#include "agent/live/membership/retry_policy.hpp"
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

class RetryingProber {
 public:
  // `on_answers` is called whenever the store has gained some.
  RetryingProber(const Probing& probing, Wire& wire, OutcomeTable& outcomes, ProbeCache& store,
                 std::function<void()> on_answers = {});

  // Throws TargetChanged, and whatever the wire throws. Finished answers stay in the store.
  std::vector<OutcomeId> observe(std::span<const Packet> packets, Care care);
  // Waits out the timeout, and asks again about every packet that was sighted late.
  void await_stragglers();

  // Goes up when an answer that was relied on is corrected, or when the retry policy tightens.
  // Whatever was built on earlier answers must then be built again.
  std::size_t revision() const { return revision_; }

  RetryPolicy& retry_policy() { return retry_policy_; }
  OutcomeTable& outcomes() { return outcomes_; }
  const ProbeCache& store() const { return store_; }
  ProbeCache::Index place(const Packet& packet) { return store_.place(packet); }
  std::string describe(OutcomeId id, const Packet& sent) const;

 private:
  using Index = ProbeCache::Index;
  struct Job {
    Index index;
    absl::InlinedVector<OutcomeId, 4> trials;
    std::size_t needed;
  };

  std::size_t batch_size() const;
  void resolve(std::span<const Index> indices, Care care);
  void run_round(std::vector<Job>& jobs);
  std::size_t needed(const Job& job, const TrialSummary& summary, Care care) const;
  void conclude(const Job& job, const TrialSummary& summary);
  [[noreturn]] void changed(Index index, OutcomeId before, OutcomeId after) const;
  void note_late(bool wait);
  void resolve_doubts();

  Probing probing_;
  Wire& wire_;
  OutcomeTable& outcomes_;
  ProbeCache& store_;
  std::function<void()> on_answers_;
  RetryPolicy retry_policy_;
  std::vector<Index> doubts_;
  std::size_t revision_ = 0;
};

}  // namespace nkprobe
