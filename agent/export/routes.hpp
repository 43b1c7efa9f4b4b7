// The plain routes of a table: rules on the first field that varies.
#pragma once

#include <vector>

#include "agent/export/rules.hpp"

namespace nkprobe {

struct RouteChoice {
  Action action;
  Spp allowed = kDrop;  // The packets to which it does the right thing.
};

struct Routes {
  FieldId field = 0;
  std::vector<Rule> rules;
  std::vector<Spp> decided;  // The packets that the rules give to each choice.
};

// The fewest routes that are right for most packets with each value of the field. Unless
// `may_drop`, a value whose packets are all dropped gets whichever route saves one.
Routes plain_routes(const Model& model, const SwitchActions& actions,
                    const std::vector<RouteChoice>& choices, bool may_drop);

}  // namespace nkprobe
