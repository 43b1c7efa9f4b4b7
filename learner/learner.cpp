// The rounds of conjecture and counterexample that all the algorithms share.
#include "learner/learner.hpp"

#include <algorithm>

#include "learner/strategy.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kFirstBatch = 64;
constexpr std::size_t kSpareRuns = 1 << 19;

std::unique_ptr<Strategy> make_strategy(const Workspace& workspace, const LearnerOptions& options) {
  if (options.algorithm == Algorithm::kSpp) return make_spp_learner(workspace, options.paper);
  if (options.algorithm == Algorithm::kPnka) return make_pnka_learner(workspace);
  return options.paper ? make_paper_nklstar(workspace) : make_nklstar(workspace);
}

// The handles of those strings that really are counterexamples.
std::vector<WordId> checked(const Workspace& workspace, const std::vector<GuardedString>& strings,
                            const Automaton& hypothesis) {
  std::vector<WordId> words;
  for (const GuardedString& string : strings) {
    const auto is_whole = [&](const Packet& p) { return p.size() == workspace.fields.size(); };
    if (string.size() < 2 || !std::all_of(string.begin(), string.end(), is_whole)) {
      throw std::logic_error("a counterexample needs two or more packets, each with every field");
    }
    words.push_back(workspace.queries.intern(string));
    workspace.queries.want(words.back());
  }
  std::vector<WordId> wrong;
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (workspace.queries.answer(words[i]) != accepts(workspace.spps, hypothesis, strings[i])) {
      wrong.push_back(words[i]);
    }
  }
  if (wrong.empty()) {
    throw std::logic_error("the teacher's counterexamples contradict its membership answers");
  }
  return wrong;
}

// Frees the SPPs of earlier rounds once they outweigh those in use.
class Reclaimer {
 public:
  explicit Reclaimer(SppManager& spps) : spps_(spps), generation_(spps.new_generation()) {
    set_limit();
  }

  bool is_due() const { return spps_.live_runs() > limit_; }
  void reclaim(const Automaton& hypothesis, std::vector<Spp> keep) {
    for (const Spp label : handles_of(hypothesis)) keep.push_back(label);
    spps_.collect(generation_, keep);
    set_limit();
  }

 private:
  void set_limit() { limit_ = 2 * spps_.live_runs() + kSpareRuns; }

  SppManager& spps_;
  SppManager::Generation generation_;
  std::size_t limit_ = 0;
};

}  // namespace

Learned learn(SppManager& spps, Teacher& teacher, const LearnerOptions& options) {
  Queries queries(teacher);
  const Workspace workspace{spps, queries, teacher.fields(), teacher.scope()};
  const std::unique_ptr<Strategy> strategy = make_strategy(workspace, options);
  Reclaimer reclaimer(spps);
  LearnerCounts counts;
  Automaton hypothesis = strategy->first_hypothesis();
  while (true) {
    counts.membership_queries = queries.asked();
    counts.states = hypothesis.states.size();
    if (options.on_round) options.on_round(hypothesis, counts);
    if (reclaimer.is_due()) {
      reclaimer.reclaim(hypothesis, teacher.held());
      strategy->forget_spps();
    }
    // Small batches waste few counterexamples, and their growth keeps the rounds few.
    const std::size_t limit = options.paper ? 1 : kFirstBatch + counts.counterexamples / 4;
    const std::vector<GuardedString> strings = teacher.equivalence(hypothesis, limit);
    ++counts.equivalence_queries;
    if (strings.empty()) break;
    counts.counterexamples += strings.size();
    hypothesis = strategy->refine(checked(workspace, strings, hypothesis), hypothesis);
  }
  Automaton model = trim(spps, hypothesis, workspace.scope);
  counts.states = model.states.size();
  return {std::move(model), counts};
}

}  // namespace nkprobe
