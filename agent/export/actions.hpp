// What each switch of a model does, as a set of packets for each action.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "agent/model/model.hpp"
#include "agent/model/outcome.hpp"

namespace nkprobe {

// One thing that a switch does with a packet.
struct Output {
  enum class Kind : std::uint8_t {
    kExit,     // It leaves the network, changed as given.
    kHop,      // It arrives at the next hop, changed as given, and `state` applies there.
    kDrop,     // It is not seen again.
    kLoop,     // It circles. Beside a kHop, that hop is part of the circle.
    kRouting,  // Only in a filter: it is changed as given, if at all, and the routes decide.
    kUnknown,  // The model does not say what becomes of it.
  };
  Kind kind = Kind::kDrop;
  Rewrite changes;  // sw and pt among them.
  StateId state = 0;
  Reply reply = Reply::kNone;  // Of a kDrop.
  auto operator<=>(const Output&) const = default;
};

struct Action {
  std::vector<Output> outputs;  // Sorted, and never empty.
  bool balanced = false;        // The outputs are alternatives rather than copies.
  auto operator<=>(const Action&) const = default;
};

inline Action drop_action() { return {{Output{}}}; }  // A silent one.
inline Action pass_action() { return {{{Output::Kind::kRouting}}}; }

// Whether the action is only a drop, with or without a reply.
inline bool is_drop(const Action& action) {
  return action.outputs.size() == 1 && action.outputs[0].kind == Output::Kind::kDrop;
}

struct SwitchActions {
  std::optional<Value> sw;      // Absent if the model has no switches to tell apart.
  std::vector<StateId> states;  // Those of the automaton in which these apply.
  bool only_table = true;       // The switch has no others, so a packet's history does not matter.
  Spp packets = kDrop;          // Those that can get here. No test here looks at sw.
  std::map<Action, Spp> regions;  // They share no packet, and make up `packets`.
};

std::vector<SwitchActions> switch_actions(const Model& model);  // Sorted by switch.

std::optional<Value> new_value(const Rewrite& changes, std::optional<FieldId> field);

}  // namespace nkprobe
