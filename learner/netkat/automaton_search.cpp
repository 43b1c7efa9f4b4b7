// Which packets reach which states. Every fixpoint here passes on only newly found packets.
#include <algorithm>
#include <map>

#include "learner/netkat/automaton_product.hpp"

namespace nkprobe {
namespace {

using Frontier = std::map<StateId, Spp>;

void add_to_frontier(SppManager& spps, Frontier& frontier, StateId id, Spp packets) {
  if (packets != kDrop) frontier[id] = spps.unite(frontier[id], packets);
}

// Takes out of the frontier what was seen before, and records the rest as seen.
Frontier unseen_part(SppManager& spps, const Frontier& frontier, std::vector<Spp>& seen) {
  Frontier fresh;
  for (const auto& [id, packets] : frontier) {
    if (id >= seen.size()) seen.resize(id + 1, kDrop);
    const Spp news = spps.subtract(packets, seen[id]);
    add_to_frontier(spps, fresh, id, news);
    seen[id] = spps.unite(seen[id], news);
  }
  return fresh;
}

template <typename StateOf>
Frontier one_step_on(SppManager& spps, const Frontier& frontier, const StateOf& state_of) {
  Frontier next;
  for (const auto& [id, packets] : frontier) {
    for (const Transition& edge : state_of(id).transitions) {
      add_to_frontier(spps, next, edge.target, image(spps, packets, edge.label));
    }
  }
  return next;
}

// The packets first reached after 0, 1, ... dups, up to the first level that accepts something.
// Empty if nothing is ever accepted.
template <typename StateOf>
std::vector<Frontier> levels_to_acceptance(SppManager& spps, const StateOf& state_of) {
  std::vector<Spp> seen{kSkip};
  std::vector<Frontier> levels{{{0, kSkip}}};
  while (!levels.back().empty()) {
    for (const auto& [id, packets] : levels.back()) {
      if (spps.sequence(packets, state_of(id).observation) != kDrop) return levels;
    }
    levels.push_back(unseen_part(spps, one_step_on(spps, levels.back(), state_of), seen));
  }
  return {};
}

// Keeps in each level only the packets that lead to acceptance in the last one.
template <typename StateOf>
void keep_accepting_paths(SppManager& spps, std::vector<Frontier>& levels,
                          const StateOf& state_of) {
  for (auto& [id, packets] : levels.back()) {
    packets = spps.backward(spps.sequence(packets, state_of(id).observation));
  }
  for (std::size_t level = levels.size() - 1; level-- > 0;) {
    for (auto& [id, packets] : levels[level]) {
      Spp leading = kDrop;
      for (const Transition& edge : state_of(id).transitions) {
        const auto next = levels[level + 1].find(edge.target);
        if (next == levels[level + 1].end()) continue;
        leading = spps.unite(leading, preimage(spps, edge.label, next->second));
      }
      packets = spps.intersect(packets, leading);
    }
  }
}

template <typename StateOf>
std::optional<GuardedString> least_accepted(SppManager& spps, const StateOf& state_of,
                                            std::size_t field_count) {
  std::vector<Frontier> levels = levels_to_acceptance(spps, state_of);
  if (levels.empty()) return std::nullopt;
  keep_accepting_paths(spps, levels, state_of);
  const auto first = spps.least_pair(levels[0][0], field_count);
  if (!first) return std::nullopt;
  GuardedString word{first->first};
  const auto outputs_of = [&](Spp relation) {
    std::vector<Packet> outputs;
    spps.apply(relation, word.back(), outputs);
    return outputs;
  };
  StateId at = 0;
  for (std::size_t level = 1; level < levels.size(); ++level) {
    std::vector<std::pair<Packet, StateId>> choices;
    for (const Transition& edge : state_of(at).transitions) {
      for (const Packet& next : outputs_of(edge.label)) {
        if (spps.holds(levels[level][edge.target], next)) choices.emplace_back(next, edge.target);
      }
    }
    const auto least = std::min_element(choices.begin(), choices.end());
    word.push_back(least->first);
    at = least->second;
  }
  const std::vector<Packet> outputs = outputs_of(state_of(at).observation);
  word.push_back(*std::min_element(outputs.begin(), outputs.end()));
  return word;
}

// An order on SPPs that depends only on the relations that they stand for.
bool precedes_by_content(const SppManager& spps, Spp a, Spp b) {
  if (spps.field(a) != spps.field(b)) return spps.field(a) < spps.field(b);
  if (spps.runs(a).empty()) return a < b;
  const auto assignment_precedes = [&](const Assignment& x, const Assignment& y) {
    if (x.value != y.value) return x.value < y.value;
    return x.child != y.child && precedes_by_content(spps, x.child, y.child);
  };
  const auto run_precedes = [&](const Run& x, const Run& y) {
    if (x.lo != y.lo) return x.lo > y.lo;
    if (x.keep != y.keep) return precedes_by_content(spps, y.keep, x.keep);
    return std::lexicographical_compare(x.assignments.begin(), x.assignments.end(),
                                        y.assignments.begin(), y.assignments.end(),
                                        assignment_precedes);
  };
  const auto xs = spps.runs(a);
  const auto ys = spps.runs(b);
  return std::lexicographical_compare(xs.begin(), xs.end(), ys.begin(), ys.end(), run_precedes);
}

// The states that the start leads to, numbered breadth first with labels in their own order.
Automaton in_canonical_order(const SppManager& spps, const Automaton& a) {
  std::vector<StateId> order{0};
  std::map<StateId, StateId> numbers{{0, 0}};
  std::vector<State> states;
  while (states.size() < order.size()) {
    State state = a.states[order[states.size()]];
    std::erase_if(state.transitions, [](const Transition& edge) { return edge.label == kDrop; });
    std::sort(state.transitions.begin(), state.transitions.end(),
              [&](const Transition& x, const Transition& y) {
                return x.label != y.label && precedes_by_content(spps, x.label, y.label);
              });
    for (Transition& edge : state.transitions) {
      const auto [at, added] = numbers.try_emplace(edge.target, static_cast<StateId>(order.size()));
      if (added) order.push_back(edge.target);
      edge.target = at->second;
    }
    states.push_back(std::move(state));
  }
  return {std::move(states)};
}

// The same language, with a start state that no transition enters.
Automaton with_fresh_start(Automaton a) {
  a.states.push_back(a.states[0]);
  for (State& state : a.states) {
    for (Transition& edge : state.transitions) {
      if (edge.target == 0) edge.target = static_cast<StateId>(a.states.size() - 1);
    }
  }
  return a;
}

auto states_of(const Automaton& a) {
  return [&a](StateId id) -> const State& { return a.states[id]; };
}

auto states_of(Product& product) {
  return [&product](StateId id) -> const State& { return product.state(id); };
}

}  // namespace

std::vector<Spp> reachable_packets(SppManager& spps, const Automaton& a, Spp inputs) {
  std::vector<Spp> seen(a.states.size(), kDrop);
  Frontier frontier = unseen_part(spps, {{0, inputs}}, seen);
  while (!frontier.empty()) {
    frontier = unseen_part(spps, one_step_on(spps, frontier, states_of(a)), seen);
  }
  return seen;
}

std::vector<Spp> live_packets(SppManager& spps, const Automaton& a) {
  std::vector<std::vector<std::pair<StateId, Spp>>> incoming(a.states.size());
  Frontier frontier;
  for (StateId id = 0; id < a.states.size(); ++id) {
    add_to_frontier(spps, frontier, id, spps.backward(a.states[id].observation));
    for (const Transition& edge : a.states[id].transitions) {
      incoming[edge.target].emplace_back(id, edge.label);
    }
  }
  std::vector<Spp> seen(a.states.size(), kDrop);
  while (!frontier.empty()) {
    Frontier next;
    for (const auto& [id, packets] : unseen_part(spps, frontier, seen)) {
      for (const auto& [source, label] : incoming[id]) {
        add_to_frontier(spps, next, source, preimage(spps, label, packets));
      }
    }
    frontier = std::move(next);
  }
  return seen;
}

Spp output_packets(SppManager& spps, const Automaton& a) {
  std::vector<Spp> outputs = reachable_packets(spps, a);
  for (StateId id = 0; id < a.states.size(); ++id) {
    outputs[id] = image(spps, outputs[id], a.states[id].observation);
  }
  return spps.unite(std::move(outputs));
}

Automaton trim(SppManager& spps, const Automaton& a, Spp inputs) {
  // Packets that come back to the start must not become inputs.
  Automaton result = inputs == kSkip ? a : with_fresh_start(a);
  const std::vector<Spp> reached = reachable_packets(spps, result, inputs);
  for (StateId id = 0; id < result.states.size(); ++id) {
    State& state = result.states[id];
    state.observation = spps.sequence(reached[id], state.observation);
    for (Transition& edge : state.transitions) edge.label = spps.sequence(reached[id], edge.label);
  }
  const std::vector<Spp> live = live_packets(spps, result);
  for (State& state : result.states) {
    for (Transition& edge : state.transitions) {
      edge.label = spps.sequence(edge.label, live[edge.target]);
    }
  }
  return in_canonical_order(spps, result);
}

std::optional<GuardedString> least_string(SppManager& spps, const Automaton& a,
                                          std::size_t field_count) {
  return least_accepted(spps, states_of(a), field_count);
}

std::optional<GuardedString> least_counterexample(SppManager& spps, const Automaton& a,
                                                  const Automaton& b, std::size_t field_count) {
  Product difference(spps, Product::Kind::kXor, a, b);
  return least_accepted(spps, states_of(difference), field_count);
}

bool equivalent(SppManager& spps, const Automaton& a, const Automaton& b) {
  if (a == b) return true;
  Product difference(spps, Product::Kind::kXor, a, b);
  return levels_to_acceptance(spps, states_of(difference)).empty();
}

}  // namespace nkprobe
