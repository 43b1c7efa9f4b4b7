// Symbolic NetKAT automata: acceptors of guarded strings with SPPs on their edges.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <vector>

#include "learner/netkat/spp.hpp"

namespace nkprobe {

using StateId = std::uint32_t;

struct Transition {
  StateId target = 0;
  Spp label = kDrop;
  bool operator==(const Transition&) const = default;
};

struct State {
  Spp observation = kDrop;              // The pairs (current packet, output packet) accepted here.
  std::vector<Transition> transitions;  // Each is one dup. Their labels share no pair.
  bool operator==(const State&) const = default;
};

// State 0 is the start. The default automaton accepts nothing. Every function below takes the
// manager that made the labels.
struct Automaton {
  std::vector<State> states{State{}};
  bool operator==(const Automaton&) const = default;
};

inline Automaton automaton_of(Spp relation) { return {{State{relation, {}}}}; }
inline Automaton dup_automaton() { return {{State{kDrop, {{1, kSkip}}}, State{kSkip, {}}}}; }

// Every observation and label: what a collection must keep.
std::vector<Spp> handles_of(const Automaton& a);

bool accepts(const SppManager& spps, const Automaton& a, const GuardedString& word);

// Thrown instead of building an automaton with more than kMaxStates states.
inline constexpr std::size_t kMaxStates = 50'000;
class TooManyStates : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Merges states that have the same observation and transitions, and removes those that are on no
// path from the start to an observation. It looks at no packets, so it is far cheaper than trim.
Automaton simplify(SppManager& spps, Automaton a);

// These build product or subset automata, which can be exponentially large for sequence and star.
Automaton unite(SppManager& spps, const Automaton& a, const Automaton& b);
Automaton intersect(SppManager& spps, const Automaton& a, const Automaton& b);
Automaton subtract(SppManager& spps, const Automaton& a, const Automaton& b);
Automaton exclusive_or(SppManager& spps, const Automaton& a, const Automaton& b);
Automaton sequence(SppManager& spps, const Automaton& a, const Automaton& b);
Automaton star(SppManager& spps, const Automaton& a);

// The tests for the packets that `relation` makes from `inputs`, and that it takes into `outputs`.
inline Spp image(SppManager& spps, Spp inputs, Spp relation) {
  return spps.forward(spps.sequence(inputs, relation));
}
inline Spp preimage(SppManager& spps, Spp relation, Spp outputs) {
  return spps.backward(spps.sequence(relation, outputs));
}

// For each state, the test for the packets that can be there, starting from `inputs`.
std::vector<Spp> reachable_packets(SppManager& spps, const Automaton& a, Spp inputs = kSkip);
// For each state, the test for the packets from which some string is accepted.
std::vector<Spp> live_packets(SppManager& spps, const Automaton& a);
// The test for the packets that end some accepted string.
Spp output_packets(SppManager& spps, const Automaton& a);

// The strings of `a` that start in `inputs`. Every label holds only pairs that some accepted string
// uses, unused states are gone, and the rest are numbered in an order that handles do not affect.
Automaton trim(SppManager& spps, const Automaton& a, Spp inputs = kSkip);

// A shortest accepted string, with the lowest values; none if the language is empty.
std::optional<GuardedString> least_string(SppManager& spps, const Automaton& a,
                                          std::size_t field_count);
// The least string that exactly one of the two accepts.
std::optional<GuardedString> least_counterexample(SppManager& spps, const Automaton& a,
                                                  const Automaton& b, std::size_t field_count);
bool equivalent(SppManager& spps, const Automaton& a, const Automaton& b);

}  // namespace nkprobe
