// A model as an operator would write it: for each switch, short lists of prioritised rules.
#pragma once

#include <vector>

#include "agent/export/actions.hpp"
#include "agent/model/match.hpp"

namespace nkprobe {

struct Rule {
  Match match;
  Action action;
};

// The first filter that matches drops the packet, calls its end unknown, changes it, or passes it
// as it is. In the last two cases, or if none matches, the first route that matches decides. Both
// match the packet as it arrived. A table speaks only of the packets that can reach it from the
// model's scope, and some route matches each.
struct RuleTable {
  SwitchActions actions;
  bool split_horizon = false;  // As in OpenFlow, nothing leaves by the port that it came in by.
  std::vector<Rule> filters;
  std::vector<Rule> routes;
};

// Whether a filter with this action leaves nothing for the routes to decide.
inline bool is_final(const Action& action) {
  return is_drop(action) || action == Action{{{Output::Kind::kUnknown}}};
}

// kOnlyDrop has no `pass` either, so that filters and routes make one list.
enum class Filters : std::uint8_t { kDropOrChange, kOnlyDrop };

// In the order of the switches' names. Takes about linear time in the size of the model.
std::vector<RuleTable> rule_tables(const Model& model, Filters filters = Filters::kDropOrChange);

// The filter and the route that decide a packet, as far as they do.
std::vector<const Rule*> deciding_rules(const RuleTable& table, const Packet& arriving);

}  // namespace nkprobe
