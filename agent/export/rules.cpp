#include "agent/export/rules.hpp"

#include <algorithm>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <tuple>
#include <utility>

#include "agent/export/cover.hpp"
#include "agent/export/filter_list.hpp"
#include "agent/export/match_fitter.hpp"
#include "agent/export/routes.hpp"
#include "agent/model/traces.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kNoLimit = std::size_t{1} << 40U;
constexpr std::size_t kMostRoutesRestyled = 500;

using Rules = std::vector<Rule>;
using ActionRegions = std::map<Action, Spp>;

// The changes that every output makes, other than to the place, the MACs and the TTL.
Rewrite common_changes(const Schema& schema, const Action& action) {
  Rewrite common = action.outputs[0].changes;
  std::erase_if(common, [&](const Change& change) {
    const Header header = schema.fields[change.field].header;
    const auto has = [&](const Output& output) {
      return output.kind == Output::Kind::kLoop || std::ranges::count(output.changes, change) > 0;
    };
    return is_place(header) || header == Header::kIpTtl || address_bits(header) == 48 ||
           !std::ranges::all_of(action.outputs, has);
  });
  return common;
}

Action without(Action action, const Rewrite& changes) {
  for (Output& output : action.outputs) {
    std::erase_if(output.changes,
                  [&](const Change& it) { return std::ranges::count(changes, it); });
  }
  std::ranges::sort(action.outputs);
  return action;
}

std::size_t cost_of(const Schema& schema, const Rules& rules) {
  std::size_t cost = 0;
  for (const Rule& rule : rules) cost += reading_cost(schema, rule.match);
  return cost;
}

struct Style {
  Filters filters = Filters::kDropOrChange;
  bool lift = false;  // Changes that all outputs make go into filters.
  bool split_horizon = false;
  bool routes_drop = true;
};

// The styles of one table mostly ask for the same filters.
class FilterLists {
 public:
  explicit FilterLists(const Model& model) : model_(model) {}

  const std::optional<FilterList>& find(Spp care, const std::vector<Demand>& demands) {
    std::vector<Spp> key{care};
    for (const Demand& demand : demands) key.insert(key.end(), {demand.needed, demand.allowed});
    const auto [at, added] = known_.try_emplace(std::move(key));
    if (added) at->second = filter_list(*model_.spps, model_.schema, care, demands);
    return at->second;
  }

 private:
  const Model& model_;
  std::map<std::vector<Spp>, std::optional<FilterList>> known_;
};

// Writes one switch's table in one style.
class TableWriter {
 public:
  TableWriter(const Model& model, const SwitchActions& actions, Style style, FilterLists& lists)
      : model_(model),
        spps_(*model.spps),
        port_(marked_port(model)),
        switch_(model.schema.find(Header::kSwitch)),
        style_(style),
        lists_(lists),
        table_{actions, style.split_horizon} {
    for (const auto& [action, packets] : actions.regions) {
      const Rewrite lifted = style.lift ? common_changes(model.schema, action) : Rewrite{};
      add(routed_, without(action, lifted), packets);
      if (is_final(action)) {
        dropped_ = spps_.unite(dropped_, packets);
      } else {
        add(marked_, {{{Output::Kind::kRouting, lifted}}}, packets);
      }
    }
  }

  // Nothing if it takes far more than `limit` rules besides the plain routes.
  std::optional<RuleTable> write(std::size_t limit) {
    std::vector<RouteChoice> choices;
    for (const auto& [action, packets] : routed_)
      choices.push_back({action, allowed_for(action, routed_)});
    const Routes routes = plain_routes(model_, table_.actions, choices, style_.routes_drop);

    // Packets that their route gets wrong are dropped by a filter, or get a route of their own.
    Spp wrong = table_.actions.packets;
    Spp unrouted = kDrop;
    for (std::size_t i = 0; i < choices.size(); ++i) {
      wrong = spps_.subtract(wrong, spps_.intersect(routes.decided[i], choices[i].allowed));
      if (is_drop(choices[i].action)) unrouted = spps_.unite(unrouted, routes.decided[i]);
    }
    const Spp filtered = spps_.intersect(wrong, dropped_);
    Wishes exceptions;
    for (const auto& [action, allowed] : choices) {
      exceptions.add(action, spps_.intersect(spps_.subtract(wrong, filtered), routed_[action]),
                     spps_.unite(allowed, filtered));
    }
    std::optional<Rules> filters = write_filters(filtered, unrouted, limit);
    std::optional<Rules> special = filters ? covered(exceptions, limit) : std::nullopt;
    if (!filters || !special) return std::nullopt;
    table_.filters = std::move(*filters);
    table_.routes = std::move(*special);
    special_cost_ = cost_of(model_.schema, table_.filters) + cost_of(model_.schema, table_.routes);
    table_.routes.insert(table_.routes.end(), routes.rules.begin(), routes.rules.end());
    return std::move(table_);
  }

  std::size_t special_cost() const { return special_cost_; }

 private:
  struct Wishes {
    std::vector<Action> actions;
    std::vector<Demand> demands;

    void add(const Action& action, Spp needed, Spp allowed) {
      if (needed == kDrop) return;
      actions.push_back(action);
      demands.push_back({needed, allowed});
    }
    std::optional<Rules> rules(const std::optional<FilterList>& list) const {
      if (!list) return std::nullopt;
      Rules result;
      for (const auto& [match, index] : *list) {
        result.push_back({match, index < actions.size() ? actions[index] : pass_action()});
      }
      return result;
    }
  };

  void add(ActionRegions& regions, const Action& action, Spp packets) {
    regions[action] = spps_.unite(regions[action], packets);
  }
  static Spp region(const ActionRegions& regions, const Action& action) {
    const auto found = regions.find(action);
    return found == regions.end() ? kDrop : found->second;
  }

  std::optional<Rules> covered(const Wishes& wishes, std::size_t limit) {
    if (wishes.demands.empty()) return Rules{};
    return wishes.rules(cover(spps_, model_.schema, table_.actions.packets, wishes.demands, limit));
  }

  std::optional<Rules> write_filters(Spp filtered, Spp unrouted, std::size_t limit) {
    Wishes drops;
    for (const auto& [action, packets] : routed_) {
      if (is_final(action)) drops.add(action, spps_.intersect(filtered, packets), packets);
    }
    Wishes all = drops;
    Wishes marks;  // As they are after all drops.
    for (const auto& [mark, packets] : marked_) {
      if (mark == pass_action()) continue;
      const Spp allowed = allowed_for(mark, marked_);
      all.add(mark, packets, spps_.unite(allowed, spps_.subtract(dropped_, filtered)));
      marks.add(mark, packets, spps_.unite(allowed, dropped_));
    }
    if (all.demands.empty()) return Rules{};
    if (style_.filters == Filters::kDropOrChange) {
      if (std::optional<Rules> rules = with_exceptions(all, unrouted)) return rules;
    }
    // Marks are simplest after all drops, unless one of them exempts packets from a drop.
    std::optional<Rules> list = covered(drops, limit);
    const std::optional<Rules> rest = list ? covered(marks, limit) : std::nullopt;
    if (list && rest) list->insert(list->end(), rest->begin(), rest->end());
    if (!rest) list.reset();
    if (drops.demands.empty() || marks.demands.empty()) return list;
    const std::optional<Rules> mixed = covered(all, list ? list->size() - 1 : limit);
    return mixed ? mixed : list;
  }

  std::optional<Rules> with_exceptions(const Wishes& wishes, Spp unrouted) {
    const Schema& schema = model_.schema;
    std::optional<Rules> staged = in_two_stages(wishes, unrouted);
    if (staged && spps_.runs(unrouted).size() > kMostRoutesRestyled) return staged;
    const std::optional<Rules> plain =
        wishes.rules(lists_.find(table_.actions.packets, wishes.demands));
    return !staged || (plain && cost_of(schema, *plain) <= cost_of(schema, *staged)) ? plain
                                                                                     : staged;
  }

  // A router refuses what it has no route for before most of its filters see it. So the list has
  // the filters that apply even then, a `pass` for the packets with no route, and the rest.
  std::optional<Rules> in_two_stages(const Wishes& wishes, Spp unrouted) {
    const Schema& schema = model_.schema;
    const Spp care = table_.actions.packets;
    const Spp early = spps_.intersect(care, unrouted);
    const auto spares = [&](const Demand& it) {
      return spps_.subtract(early, it.allowed) == kDrop;
    };
    if (std::ranges::all_of(wishes.demands, spares)) return std::nullopt;
    std::optional<FilterList> list = lists_.find(early, wishes.demands);
    Spp open = spps_.subtract(care, unrouted);
    const std::optional<Match> no_route = MatchFitter(spps_, schema, care).fit(early, open);
    if (!list || !no_route) return std::nullopt;
    for (const auto& [match, index] : *list) {
      const Spp taken = spps_.intersect(open, match_test(spps_, match));
      const auto needs = [&](const Demand& it) {
        return spps_.intersect(taken, it.needed) != kDrop;
      };
      if (index < wishes.demands.size()
              ? spps_.subtract(taken, wishes.demands[index].allowed) != kDrop
              : std::ranges::any_of(wishes.demands, needs)) {
        return std::nullopt;
      }
      open = spps_.subtract(open, taken);
    }
    const std::optional<FilterList>& late = lists_.find(open, wishes.demands);
    if (!late) return std::nullopt;
    if (!late->empty()) list->emplace_back(*no_route, wishes.demands.size());
    list->insert(list->end(), late->begin(), late->end());
    return wishes.rules(list);
  }

  // The packets to which the action does the right thing. Besides its own, those are the ones that
  // already have a value that it sets, and those that split horizon keeps from one of its ports.
  Spp allowed_for(const Action& action, const ActionRegions& regions) {
    Spp allowed = region(regions, action);
    std::set<Change> changes;
    for (const Output& output : action.outputs) {
      changes.insert(output.changes.begin(), output.changes.end());
    }
    const auto allow = [&](const Change& change, const Action& instead) {
      const Spp already = spps_.test(change.field, change.value);
      allowed = spps_.unite(allowed, spps_.intersect(already, region(regions, instead)));
    };
    for (const Change& change : changes) {
      if (change.counts_down || change.field == switch_) continue;
      if (change.field != port_) {
        allow(change, without(action, {change}));
      } else if (table_.split_horizon) {
        Action rest = action;
        std::erase_if(rest.outputs, [&](const Output& output) {
          return output.kind == Output::Kind::kExit &&
                 new_value(output.changes, switch_) == table_.actions.sw &&
                 new_value(output.changes, port_) == change.value;
        });
        allow(change, rest.outputs.empty() ? drop_action() : rest);
      }
    }
    return allowed;
  }

  const Model& model_;
  SppManager& spps_;
  std::optional<FieldId> port_;
  std::optional<FieldId> switch_;
  Style style_;
  FilterLists& lists_;
  RuleTable table_;
  ActionRegions routed_;  // Without the changes that are lifted into filters.
  ActionRegions marked_;  // Those changes.
  Spp dropped_ = kDrop;   // With or without a reply, or with an unknown end.
  std::size_t special_cost_ = 0;
};

bool never_turns_back(const Model& model, const SwitchActions& actions) {
  const std::optional<FieldId> port = marked_port(model);
  if (!port) return false;
  SppManager& spps = *model.spps;
  for (const auto& [action, packets] : actions.regions) {
    for (const Output& output : action.outputs) {
      const std::optional<Value> exit = new_value(output.changes, port);
      if (output.kind == Output::Kind::kExit && exit &&
          new_value(output.changes, model.schema.find(Header::kSwitch)) == actions.sw &&
          spps.intersect(packets, spps.test(*port, *exit)) != kDrop) {
        return false;
      }
    }
  }
  return true;
}

// Tries the styles that are likeliest to be short first, so that the others can give up early.
RuleTable shortest_table(const Model& model, const SwitchActions& actions, Filters filters) {
  const bool may_lift = filters == Filters::kDropOrChange &&
                        std::ranges::any_of(actions.regions, [&](const auto& region) {
                          return !common_changes(model.schema, region.first).empty();
                        });
  const bool may_split = never_turns_back(model, actions);
  const auto cost = [&](const RuleTable& it) {
    return cost_of(model.schema, it.filters) + cost_of(model.schema, it.routes);
  };
  FilterLists lists(model);
  RuleTable best;
  Style best_style;
  std::size_t limit = kNoLimit;
  for (const bool split : {true, false}) {
    for (const bool lift : {true, false}) {
      if ((split && !may_split) || (lift && !may_lift)) continue;
      const Style style{filters, lift, split};
      TableWriter writer(model, actions, style, lists);
      std::optional<RuleTable> table = writer.write(limit);
      if (!table || (limit != kNoLimit && cost(*table) > cost(best))) continue;
      best = std::move(*table);
      best_style = style;
      limit = writer.special_cost() / reading_cost(model.schema, {});
    }
  }
  // Where an access list admits a few hosts, a route to each would only repeat its filters.
  if (filters == Filters::kOnlyDrop || best.filters.empty() || best.routes.size() < 3 ||
      best.routes.size() > kMostRoutesRestyled) {
    return best;
  }
  best_style.routes_drop = false;
  const std::optional<RuleTable> table =
      TableWriter(model, actions, best_style, lists).write(limit);
  return table && 4 * cost(*table) < 3 * cost(best) ? *table : best;
}

}  // namespace

std::vector<RuleTable> rule_tables(const Model& model, Filters filters) {
  std::vector<RuleTable> tables;
  for (const SwitchActions& actions : switch_actions(model)) {
    tables.push_back(shortest_table(model, actions, filters));
  }
  // r2 comes before r10.
  const auto order = [&](const RuleTable& table) {
    std::string name = model.schema.switches.name(table.actions.sw.value_or(0));
    const std::size_t digits = name.find_last_not_of("0123456789") + 1;
    return std::tuple(name.substr(0, digits), name.size(), name);
  };
  std::stable_sort(tables.begin(), tables.end(),
                   [&](const RuleTable& a, const RuleTable& b) { return order(a) < order(b); });
  return tables;
}

std::vector<const Rule*> deciding_rules(const RuleTable& table, const Packet& arriving) {
  const auto matches = [&](const Rule& rule) {
    return std::ranges::all_of(
        rule.match, [&](const Condition& it) { return it.values.contains(arriving[it.field]); });
  };
  std::vector<const Rule*> rules;
  for (const Rules* list : {&table.filters, &table.routes}) {
    const auto rule = std::ranges::find_if(*list, matches);
    if (rule == list->end()) continue;
    rules.push_back(&*rule);
    if (is_final(rule->action)) break;
  }
  return rules;
}

}  // namespace nkprobe
