#include "learner/netkat/automaton_product.hpp"

#include <fmt/format.h>

namespace nkprobe {

void limit_states(std::size_t count) {
  if (count > kMaxStates) {
    throw TooManyStates(fmt::format("the automaton would have more than {} states", kMaxStates));
  }
}

Product::Product(SppManager& spps, Kind kind, const Automaton& a, const Automaton& b)
    : spps_(spps), kind_(kind), a_(a), b_(b) {
  id_of({0, 0});
}

StateId Product::id_of(Pair pair) {
  const auto [at, added] = ids_.try_emplace(pair, static_cast<StateId>(pairs_.size()));
  if (added) {
    pairs_.push_back(pair);
    states_.emplace_back();
    limit_states(pairs_.size());
  }
  return at->second;
}

Spp Product::observation(Spp left, Spp right) {
  if (kind_ == Kind::kUnion) return spps_.unite(left, right);
  if (kind_ == Kind::kIntersection) return spps_.intersect(left, right);
  if (kind_ == Kind::kDifference) return spps_.subtract(left, right);
  return spps_.exclusive_or(left, right);
}

State Product::expand(Pair pair) {
  const State dead;
  const State& left = pair.first == kDead ? dead : a_.states[pair.first];
  const State& right = pair.second == kDead ? dead : b_.states[pair.second];
  State result{observation(left.observation, right.observation), {}};
  const auto add = [&](Pair target, Spp label) {
    if (label != kDrop) result.transitions.push_back({id_of(target), label});
  };
  const bool left_alone_counts = kind_ != Kind::kIntersection;
  const bool right_alone_counts = kind_ == Kind::kUnion || kind_ == Kind::kXor;
  std::vector<Transition> right_only = right.transitions;
  for (Transition left_only : left.transitions) {
    for (Transition& other : right_only) {
      const Spp both = spps_.intersect(left_only.label, other.label);
      add({left_only.target, other.target}, both);
      if (left_alone_counts) left_only.label = spps_.subtract(left_only.label, both);
      if (right_alone_counts) other.label = spps_.subtract(other.label, both);
    }
    if (left_alone_counts) add({left_only.target, kDead}, left_only.label);
  }
  if (right_alone_counts) {
    for (const Transition& rest : right_only) add({kDead, rest.target}, rest.label);
  }
  return result;
}

const State& Product::state(StateId id) {
  std::optional<State>& slot = states_[id];
  if (!slot) slot = expand(pairs_[id]);
  return *slot;
}

Automaton Product::whole() {
  std::vector<State> states;
  states.reserve(pairs_.size());  // More are found on the way.
  for (StateId id = 0; id < pairs_.size(); ++id) states.push_back(state(id));
  return simplify(spps_, {std::move(states)});
}

Automaton unite(SppManager& spps, const Automaton& a, const Automaton& b) {
  return Product(spps, Product::Kind::kUnion, a, b).whole();
}

Automaton intersect(SppManager& spps, const Automaton& a, const Automaton& b) {
  return Product(spps, Product::Kind::kIntersection, a, b).whole();
}

Automaton subtract(SppManager& spps, const Automaton& a, const Automaton& b) {
  return Product(spps, Product::Kind::kDifference, a, b).whole();
}

Automaton exclusive_or(SppManager& spps, const Automaton& a, const Automaton& b) {
  return Product(spps, Product::Kind::kXor, a, b).whole();
}

}  // namespace nkprobe
