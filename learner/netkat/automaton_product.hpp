// The product of two automata, built only as far as it is visited. Internal to netkat/.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <limits>

#include "learner/netkat/automaton.hpp"

namespace nkprobe {

// Throws TooManyStates if the count is over the limit.
void limit_states(std::size_t count);

// Both automata must outlive the product.
class Product {
 public:
  enum class Kind : std::uint8_t { kUnion, kIntersection, kDifference, kXor };

  Product(SppManager& spps, Kind kind, const Automaton& a, const Automaton& b);

  // The start, or the target of a transition returned earlier. The reference stays valid.
  const State& state(StateId id);
  Automaton whole();

 private:
  static constexpr StateId kDead = std::numeric_limits<StateId>::max();
  using Pair = std::pair<StateId, StateId>;

  StateId id_of(Pair pair);
  Spp observation(Spp left, Spp right);
  State expand(Pair pair);

  SppManager& spps_;
  Kind kind_;
  const Automaton& a_;
  const Automaton& b_;
  absl::flat_hash_map<Pair, StateId> ids_;
  std::vector<Pair> pairs_;
  std::deque<std::optional<State>> states_;
};

}  // namespace nkprobe
