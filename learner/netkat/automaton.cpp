// Acceptance, simplification, sequence and star.
#include "learner/netkat/automaton.hpp"

#include <algorithm>
#include <map>

#include "learner/netkat/automaton_product.hpp"

namespace nkprobe {
namespace {

constexpr StateId kRemoved = std::numeric_limits<StateId>::max();

// Sorts transitions by target and joins those that share one.
std::vector<Transition> joined_by_target(SppManager& spps, std::vector<Transition> transitions) {
  std::stable_sort(transitions.begin(), transitions.end(),
                   [](const Transition& a, const Transition& b) { return a.target < b.target; });
  std::vector<Transition> joined;
  for (const Transition& next : transitions) {
    if (next.label == kDrop || next.target == kRemoved) continue;
    if (!joined.empty() && joined.back().target == next.target) {
      joined.back().label = spps.unite(joined.back().label, next.label);
    } else {
      joined.push_back(next);
    }
  }
  return joined;
}

// The states on the way from `roots`, following `edges`.
std::vector<bool> closure_of(const std::vector<std::vector<StateId>>& edges,
                             std::vector<StateId> roots) {
  std::vector<bool> seen(edges.size());
  while (!roots.empty()) {
    const StateId id = roots.back();
    roots.pop_back();
    if (seen[id]) continue;
    seen[id] = true;
    roots.insert(roots.end(), edges[id].begin(), edges[id].end());
  }
  return seen;
}

// New numbers for the states that lie between the start and an observation.
std::vector<StateId> number_useful_states(const Automaton& a) {
  std::vector<std::vector<StateId>> successors(a.states.size());
  std::vector<std::vector<StateId>> predecessors(a.states.size());
  std::vector<StateId> observing;
  for (StateId id = 0; id < a.states.size(); ++id) {
    if (a.states[id].observation != kDrop) observing.push_back(id);
    for (const Transition& edge : a.states[id].transitions) {
      if (edge.label == kDrop) continue;
      successors[id].push_back(edge.target);
      predecessors[edge.target].push_back(id);
    }
  }
  const std::vector<bool> reached = closure_of(successors, {0});
  const std::vector<bool> live = closure_of(predecessors, observing);
  std::vector<StateId> numbers(a.states.size(), kRemoved);
  StateId next = 0;
  for (StateId id = 0; id < a.states.size(); ++id) {
    if (reached[id] && live[id]) numbers[id] = next++;
  }
  return numbers;
}

// New numbers under which identical states coincide.
std::vector<StateId> number_distinct_states(const Automaton& a) {
  absl::flat_hash_map<std::vector<std::pair<StateId, Spp>>, StateId> known;
  std::vector<StateId> numbers;
  for (const State& state : a.states) {
    std::vector<std::pair<StateId, Spp>> key{{kRemoved, state.observation}};
    for (const Transition& edge : state.transitions) key.emplace_back(edge.target, edge.label);
    const auto next = static_cast<StateId>(known.size());
    numbers.push_back(known.try_emplace(std::move(key), next).first->second);
  }
  return numbers;
}

// `numbers` must introduce new numbers in rising order.
Automaton renumbered(SppManager& spps, Automaton a, const std::vector<StateId>& numbers) {
  std::vector<State> states;
  for (StateId id = 0; id < a.states.size(); ++id) {
    if (numbers[id] != states.size()) continue;
    State& state = a.states[id];
    for (Transition& edge : state.transitions) edge.target = numbers[edge.target];
    states.push_back({state.observation, joined_by_target(spps, std::move(state.transitions))});
  }
  return states.empty() ? Automaton{} : Automaton{std::move(states)};
}

// A label, and all the states that its pairs lead to.
struct SubsetEdge {
  std::vector<StateId> targets;
  Spp label = kDrop;
};

// Splits overlapping labels, which come in the order of their distinct targets, into disjoint ones.
std::vector<SubsetEdge> disjoint_edges(SppManager& spps, const std::vector<Transition>& edges) {
  std::vector<SubsetEdge> parts;
  for (Transition edge : edges) {
    const std::size_t earlier = parts.size();
    for (std::size_t i = 0; i < earlier && edge.label != kDrop; ++i) {
      const Spp both = spps.intersect(parts[i].label, edge.label);
      if (both == kDrop) continue;
      edge.label = spps.subtract(edge.label, both);
      if (both != parts[i].label) {
        parts.push_back({parts[i].targets, spps.subtract(parts[i].label, both)});
        parts[i].label = both;
      }
      parts[i].targets.push_back(edge.target);
    }
    if (edge.label != kDrop) parts.push_back({{edge.target}, edge.label});
    limit_states(parts.size());
  }
  return parts;
}

// The subset construction, for states whose labels may overlap.
Automaton determinise(SppManager& spps, const std::vector<State>& states, StateId start) {
  std::vector<std::vector<StateId>> subsets{{start}};
  std::map<std::vector<StateId>, StateId> ids{{subsets[0], 0}};
  std::vector<State> result;
  while (result.size() < subsets.size()) {
    State state;
    std::vector<Transition> edges;
    for (const StateId member : subsets[result.size()]) {
      state.observation = spps.unite(state.observation, states[member].observation);
      edges.insert(edges.end(), states[member].transitions.begin(),
                   states[member].transitions.end());
    }
    for (SubsetEdge& edge : disjoint_edges(spps, joined_by_target(spps, std::move(edges)))) {
      const auto [at, added] = ids.try_emplace(edge.targets, static_cast<StateId>(subsets.size()));
      if (added) subsets.push_back(std::move(edge.targets));
      state.transitions.push_back({at->second, edge.label});
    }
    limit_states(subsets.size());
    result.push_back(std::move(state));
  }
  return simplify(spps, {std::move(result)});
}

// Makes `state` go on as `next` does wherever it would have accepted.
void continue_with(SppManager& spps, State& state, const State& next) {
  for (const Transition& edge : next.transitions) {
    state.transitions.push_back({edge.target, spps.sequence(state.observation, edge.label)});
  }
  state.observation = spps.sequence(state.observation, next.observation);
}

}  // namespace

std::vector<Spp> handles_of(const Automaton& a) {
  std::vector<Spp> handles;
  for (const State& state : a.states) {
    handles.push_back(state.observation);
    for (const Transition& edge : state.transitions) handles.push_back(edge.label);
  }
  return handles;
}

bool accepts(const SppManager& spps, const Automaton& a, const GuardedString& word) {
  if (word.size() < 2) return false;
  const State* state = a.states.data();
  for (std::size_t i = 0; i + 2 < word.size(); ++i) {
    const auto taken = std::find_if(
        state->transitions.begin(), state->transitions.end(),
        [&](const Transition& edge) { return spps.contains(edge.label, word[i], word[i + 1]); });
    if (taken == state->transitions.end()) return false;
    state = &a.states[taken->target];
  }
  return spps.contains(state->observation, word[word.size() - 2], word.back());
}

Automaton simplify(SppManager& spps, Automaton a) {
  std::vector<StateId> numbers = number_useful_states(a);
  a = renumbered(spps, std::move(a), numbers);
  while (true) {
    numbers = number_distinct_states(a);
    if (numbers.back() + 1 == numbers.size()) return a;
    a = renumbered(spps, std::move(a), numbers);
  }
}

Automaton sequence(SppManager& spps, const Automaton& a, const Automaton& b) {
  const auto offset = static_cast<StateId>(a.states.size());
  std::vector<State> states = a.states;
  for (State state : b.states) {
    for (Transition& edge : state.transitions) edge.target += offset;
    states.push_back(std::move(state));
  }
  for (StateId id = 0; id < offset; ++id) continue_with(spps, states[id], states[offset]);
  return determinise(spps, states, 0);
}

Automaton star(SppManager& spps, const Automaton& a) {
  State start{spps.star(a.states[0].observation), {}};
  continue_with(spps, start, {kSkip, a.states[0].transitions});
  std::vector<State> states = a.states;
  for (State& state : states) continue_with(spps, state, start);
  states.push_back(start);
  return determinise(spps, states, static_cast<StateId>(a.states.size()));
}

}  // namespace nkprobe
