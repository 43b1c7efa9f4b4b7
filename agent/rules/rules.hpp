// A model as an operator would write it: for each switch, short lists of prioritised rules.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "agent/model/model.hpp"
#include "agent/wire/outcome.hpp"

namespace nkprobe {

struct Condition {
  FieldId field = 0;
  ValueSet values;
  bool operator==(const Condition&) const = default;
};

// The packets that meet every condition. Sorted by field; a field that is absent may be anything.
using Match = std::vector<Condition>;

// One thing that a switch does with a packet.
struct Output {
  enum class Kind : std::uint8_t {
    kExit,     // It leaves the network, changed as given.
    kHop,      // It arrives at the next hop, changed as given, and `state` applies there.
    kDrop,     // It is not seen again.
    kLoop,     // It circles. Beside a kHop, that hop is part of the circle.
    kRouting,  // Only in a filter: it is changed as given, and the routes decide.
  };
  Kind kind = Kind::kDrop;
  Rewrite changes;  // sw and pt among them.
  StateId state = 0;
  auto operator<=>(const Output&) const = default;
};

struct Action {
  std::vector<Output> outputs;  // Sorted. Empty only if the model has no trace for the packet.
  bool balanced = false;        // The outputs are alternatives rather than copies.
  auto operator<=>(const Action&) const = default;
};

struct Rule {
  Match match;
  Action action;
};

// The first filter that matches drops the packet or changes it. Unless it was dropped, the first
// route that matches then decides. Both match the packet as it arrived. The last route matches
// everything. A table speaks only of the packets that can reach it from the model's scope.
struct RuleTable {
  std::optional<Value> sw;      // Absent if the model has no such field.
  std::vector<StateId> states;  // Those of the automaton in which this table applies.
  bool only_table = true;       // The switch has no other, so a packet's history does not matter.
  std::vector<Rule> filters;
  std::vector<Rule> routes;
};

// Sorted by switch. Takes about linear time in the size of the model.
std::vector<RuleTable> rule_tables(const Model& model);

// A set of packets as matches that do not overlap, leaving out what `within` already implies.
// If there are more than `limit`, the first ones.
struct PacketSet {
  std::vector<Match> matches;
  bool complete = true;
};
PacketSet packet_set(SppManager& spps, Spp packets, Spp within = kSkip, std::size_t limit = 10'000);

Spp match_test(SppManager& spps, const Match& match);

}  // namespace nkprobe
