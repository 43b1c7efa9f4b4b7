// The learner for targets without dup, whose strings are pairs of packets.
#include <algorithm>

#include "learner/generaliser/generaliser.hpp"
#include "learner/learner.hpp"
#include "learner/paper/epp.hpp"
#include "learner/strategy.hpp"

namespace nkprobe {
namespace {

std::pair<PacketId, PacketId> pair_of(const Queries& queries, WordId word) {
  if (queries.tail(queries.tail(word)) != kEmptyWord) {
    throw Unlearnable("the spp algorithm learns only targets without dup; use nklstar");
  }
  return {queries.head(word), queries.head(queries.tail(word))};
}

class SppLearner : public Strategy {
 public:
  explicit SppLearner(const Workspace& workspace)
      : workspace_(workspace),
        generaliser_(workspace.spps, workspace.queries.packets(), workspace.fields,
                     workspace.scope) {}

  Automaton refine(std::span<const WordId> counterexamples, const Automaton& refuted) override {
    for (const WordId word : with_confirmed_strings(workspace_, counterexamples, refuted)) {
      const auto [in, out] = pair_of(workspace_.queries, word);
      Successors& outputs = outputs_[in];
      const Successor output{kObserved, out};
      if (workspace_.queries.answer(word) && std::ranges::count(outputs, output) == 0) {
        outputs.push_back(output);
      }
      generaliser_.set(0, in, outputs);
    }
    return generaliser_.hypothesis();
  }

  void forget_spps() override { generaliser_.forget_spps(); }

 private:
  const Workspace& workspace_;
  absl::flat_hash_map<PacketId, Successors> outputs_;
  Generaliser generaliser_;
};

class PaperSppLearner : public Strategy {
 public:
  explicit PaperSppLearner(const Workspace& workspace) : workspace_(workspace) {}

  Automaton refine(std::span<const WordId> counterexamples, const Automaton& /*refuted*/) override {
    Queries& queries = workspace_.queries;
    for (const WordId word : counterexamples) {
      const auto [in, out] = pair_of(queries, word);
      evidence_.update(queries.packets()[in], queries.packets()[out], queries.answer(word));
    }
    return automaton_of(evidence_.hypothesis(workspace_.spps));
  }

  void forget_spps() override { evidence_.forget_spps(); }

 private:
  const Workspace& workspace_;
  Epp evidence_;
};

}  // namespace

std::unique_ptr<Strategy> make_spp_learner(const Workspace& workspace, bool paper) {
  if (paper) return std::make_unique<PaperSppLearner>(workspace);
  return std::make_unique<SppLearner>(workspace);
}

}  // namespace nkprobe
