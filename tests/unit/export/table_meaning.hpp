// The meaning of a rule table of one box that makes no copies.
#pragma once

#include <vector>

#include "agent/export/rules.hpp"
#include "agent/model/traces.hpp"

namespace nkprobe {

inline Spp action_relation(SppManager& spps, const Action& action, FieldId port,
                           bool split_horizon) {
  Spp all = kDrop;
  for (const Output& output : action.outputs) {
    Spp one = kSkip;
    if (output.kind == Output::Kind::kDrop)
      one = spps.assign(port, ending_mark({End::kDropped, output.reply}));
    if (output.kind == Output::Kind::kUnknown) one = spps.assign(port, kUnknownEndPort);
    for (const Change& change : output.changes) {
      one = spps.sequence(one, spps.assign(change.field, change.value));
      if (!split_horizon || change.field != port) continue;
      const Spp back = spps.test(port, change.value);
      one = spps.unite(spps.sequence(spps.negate(back), one),
                       spps.sequence(back, spps.assign(port, kDropPort)));
    }
    all = spps.unite(all, one);
  }
  return all;
}

// What the table does in scope, read as the manual says.
inline Spp table_relation(const Model& model, const RuleTable& table) {
  SppManager& spps = *model.spps;
  const FieldId port = model.schema.field_named("pt");
  const auto first_match = [&](const std::vector<Rule>& rules, Spp otherwise, const auto& then) {
    for (auto rule = rules.rbegin(); rule != rules.rend(); ++rule) {
      const Spp test = match_test(spps, rule->match);
      otherwise = spps.unite(spps.sequence(test, then(rule->action)),
                             spps.sequence(spps.negate(test), otherwise));
    }
    return otherwise;
  };
  const auto routes_after = [&](Spp change) {
    return first_match(table.routes, kDrop, [&](const Action& action) {
      const Spp route = action_relation(spps, action, port, table.split_horizon);
      const bool leaves = action.outputs[0].kind == Output::Kind::kExit;
      return leaves ? spps.sequence(change, route) : route;
    });
  };
  const Spp all = first_match(table.filters, routes_after(kSkip), [&](const Action& action) {
    const Spp filter = action_relation(spps, action, port, false);
    return is_final(action) ? filter : routes_after(filter);
  });
  return spps.sequence(model.scope, all);
}

}  // namespace nkprobe
