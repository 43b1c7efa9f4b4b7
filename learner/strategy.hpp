// The part of learning that differs between algorithms. The rounds themselves are in learner.cpp.
#pragma once

#include <memory>

#include "learner/queries.hpp"

namespace nkprobe {

class Strategy {
 public:
  virtual ~Strategy() = default;

  virtual Automaton first_hypothesis() { return {}; }
  // The next hypothesis, which is right on these strings that `refuted` got wrong.
  virtual Automaton refine(std::span<const WordId> counterexamples, const Automaton& refuted) = 0;
  // SPPs other than the last hypothesis have been reclaimed.
  virtual void forget_spps() {}
};

// What every strategy works with. All of it outlives the strategy.
struct Workspace {
  SppManager& spps;
  Queries& queries;
  std::vector<Field> fields;
  Spp scope = kSkip;
};

std::unique_ptr<Strategy> make_nklstar(const Workspace& workspace);
std::unique_ptr<Strategy> make_paper_nklstar(const Workspace& workspace);
std::unique_ptr<Strategy> make_spp_learner(const Workspace& workspace, bool paper);
std::unique_ptr<Strategy> make_pnka_learner(const Workspace& workspace);

// Adds to the counterexamples the strings that the hypothesis rightly has for their first packets.
// The generaliser takes a packet's known outputs to be all of them, so a copy that was never wrong
// would otherwise be lost.
std::vector<WordId> with_confirmed_strings(const Workspace& workspace,
                                           std::span<const WordId> counterexamples,
                                           const Automaton& hypothesis);

}  // namespace nkprobe
