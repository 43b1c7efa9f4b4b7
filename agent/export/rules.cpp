#include "agent/export/rules.hpp"

#include <algorithm>
#include <set>

#include "agent/export/cover.hpp"
#include "agent/export/prefixes.hpp"
#include "agent/model/blocks.hpp"
#include "agent/model/traces.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kNoLimit = std::size_t{1} << 40U;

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

// Writes one switch's table in one style.
class TableWriter {
 public:
  TableWriter(const Model& model, const SwitchActions& actions, bool lift, bool split_horizon)
      : schema_(model.schema),
        spps_(*model.spps),
        port_(marked_port(model)),
        switch_(schema_.find(Header::kSwitch)),
        table_{actions, split_horizon} {
    for (const auto& [action, packets] : actions.regions) {
      const Rewrite lifted = lift ? common_changes(schema_, action) : Rewrite{};
      add(routed_, without(action, lifted), packets);
      if (action != drop_action()) add(marked_, {{{Output::Kind::kRouting, lifted}}}, packets);
    }
  }

  // Nothing if it takes more than `limit` rules besides the plain routes.
  std::optional<RuleTable> write(std::size_t limit) {
    const Spp care = table_.actions.packets;
    for (const auto& [action, packets] : routed_) {
      choices_.push_back(action);
      allowed_.push_back(allowed_for(action, routed_));
    }
    const std::vector<Spp> decided = write_routes(care);

    // Packets that their route gets wrong are dropped by a filter, or get a route of their own.
    std::vector<Demand> exceptions;
    Spp wrong = care;
    for (std::size_t i = 0; i < choices_.size(); ++i) {
      wrong = spps_.subtract(wrong, spps_.intersect(decided[i], allowed_[i]));
    }
    const Spp dropped = region(routed_, drop_action());
    const Spp filtered = spps_.intersect(wrong, dropped);
    for (std::size_t i = 0; i < choices_.size(); ++i) {
      const Spp needed = spps_.intersect(spps_.subtract(wrong, filtered), routed_[choices_[i]]);
      exceptions.push_back({needed, spps_.unite(allowed_[i], filtered)});
    }
    std::vector<Action> marks{drop_action()};
    std::vector<Demand> filters{{filtered, dropped}};
    for (const auto& [mark, packets] : marked_) {
      if (mark.outputs[0].changes.empty()) continue;
      marks.push_back(mark);
      filters.push_back(
          {packets, spps_.unite(allowed_for(mark, marked_), spps_.subtract(dropped, filtered))});
    }
    // Marks are simplest after all drops, unless one of them exempts packets from a drop.
    std::vector<Demand> later = filters;
    later[0] = {};
    for (Demand& mark : later) mark.allowed = spps_.unite(mark.allowed, dropped);
    std::optional<Rules> list = covered(marks, {filters[0]}, limit);
    const std::optional<Rules> rest = list ? covered(marks, later, limit) : std::nullopt;
    if (list && rest) list->insert(list->end(), rest->begin(), rest->end());
    if (!rest) list.reset();
    if (filters.size() > 1 && filtered != kDrop) {
      std::optional<Rules> mixed = covered(marks, filters, list ? list->size() - 1 : limit);
      if (mixed) list = std::move(mixed);
    }
    const std::optional<Rules> special = list ? covered(choices_, exceptions, limit) : std::nullopt;
    if (!list || !special) return std::nullopt;
    table_.filters = std::move(*list);
    table_.routes.insert(table_.routes.begin(), special->begin(), special->end());
    special_rules_ = table_.filters.size() + special->size();
    return std::move(table_);
  }

  std::size_t special_rules() const { return special_rules_; }

 private:
  void add(ActionRegions& regions, const Action& action, Spp packets) {
    regions[action] = spps_.unite(regions[action], packets);
  }
  static Spp region(const ActionRegions& regions, const Action& action) {
    const auto found = regions.find(action);
    return found == regions.end() ? kDrop : found->second;
  }

  std::optional<Rules> covered(const std::vector<Action>& actions,
                               const std::vector<Demand>& demands, std::size_t limit) {
    const auto matches = cover(spps_, schema_, table_.actions.packets, demands, limit);
    if (!matches) return std::nullopt;
    Rules rules;
    for (const auto& [match, index] : *matches) rules.push_back({match, actions[index]});
    return rules;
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

  // The share of all combinations of the fields' values that a test holds for.
  double share_of(Spp test) {
    if (test == kDrop || test == kSkip) return test == kSkip ? 1 : 0;
    if (const auto known = shares_.find(test); known != shares_.end()) return known->second;
    const FieldId field = spps_.field(test);
    if (!domains_.contains(field)) {
      domains_[field] = values_in(spps_, table_.actions.packets, field);
    }
    double share = 0;
    for (const Branch& branch : branches_of(spps_, test)) {
      share += branch.values.size() / domains_[field].size() * share_of(branch.child);
    }
    return shares_[test] = share;
  }

  // The choices that are right for most of the packets with a value of the routing field. A drop
  // must be right for all, since a filter says it better; if it is, no other was ever seen.
  std::vector<std::size_t> best_choices(Spp care, const std::vector<Spp>& allowed) {
    std::vector<std::size_t> best;
    double most = 0;
    for (std::size_t i = 0; i < allowed.size() && care != kDrop; ++i) {
      if (allowed[i] == kDrop || (allowed[i] != care && choices_[i] == drop_action())) continue;
      if (choices_[i] == drop_action()) return {i};
      const double share = allowed[i] == care ? 2 : share_of(allowed[i]);
      if (share > most) best.clear();
      if (share >= most) best.push_back(i);
      most = std::max(most, share);
    }
    return best;
  }

  // Routes on the first field that varies. Returns the packets that each choice gets.
  std::vector<Spp> write_routes(Spp care) {
    std::vector<Spp> tests = allowed_;
    tests.push_back(care);
    const auto step_down = [&](FieldId field, Value value) {
      std::vector<Spp> below = tests;
      for (Spp& test : below) {
        if (spps_.field(test) == field) test = spps_.run_at(test, value).keep;
      }
      return below;
    };
    FieldId field = 0;
    for (; field + 1 < schema_.fields.size(); ++field) {
      const ValueSet values = values_in(spps_, care, field);
      if (values.size() > 1 && !(table_.actions.sw && field == switch_)) break;
      tests = step_down(field, values.lowest());
    }
    std::set<Value> starts{kMinValue};
    for (const Spp test : tests) {
      if (spps_.field(test) != field) continue;
      for (const Run& run : spps_.runs(test)) starts.insert(run.lo);
    }
    std::vector<Stretch> stretches;
    for (const Value start : starts) {
      std::vector<Spp> below = step_down(field, start);
      const Spp all = below.back();
      below.pop_back();
      std::vector<std::size_t> best = best_choices(all, below);
      if (stretches.empty() || best != stretches.back().choices) {
        stretches.push_back({start, std::move(best)});
      }
    }
    return list_routes(field, stretches);
  }

  std::vector<Spp> list_routes(FieldId field, const std::vector<Stretch>& stretches) {
    const auto drop =
        static_cast<std::size_t>(std::ranges::find(choices_, drop_action()) - choices_.begin());
    std::optional<std::size_t> otherwise;
    for (const Stretch& stretch : stretches) {
      if (std::ranges::binary_search(stretch.choices, drop)) otherwise = drop;
    }
    const Header header = schema_.fields.empty() ? Header::kOther : schema_.fields[field].header;
    // In NKPL an address is any number, and prefixes can say nothing of those that are none.
    const auto is_plain = [&](const Stretch& stretch, bool within) {
      return stretch.choices.empty() || address_bits(header) == 128 ||
             (within && std::ranges::binary_search(stretch.choices, drop));
    };
    const Range space = header_range(header);
    const bool prefixes =
        has_prefixes(header) &&
        is_plain(stretches[0], stretches.size() == 1 || stretches[1].lo >= space.lo) &&
        is_plain(stretches.back(), stretches.back().lo <= advance(space.hi, 1));
    const RouteList list =
        prefixes ? prefix_routes(stretches, space, otherwise) : value_routes(stretches, otherwise);
    // From the last route to the first, each is laid over those after it.
    std::map<Value, std::size_t> chosen{{kMinValue, list.otherwise}};
    for (auto route = list.routes.rbegin(); route != list.routes.rend(); ++route) {
      for (const Range& range : route->first.ranges()) {
        if (range.hi != kMaxValue) {
          chosen.emplace(range.hi + 1, (--chosen.upper_bound(range.hi))->second);
        }
        chosen.erase(chosen.lower_bound(range.lo), chosen.upper_bound(range.hi));
        chosen[range.lo] = route->second;
      }
    }
    std::vector<std::vector<Range>> ranges(choices_.size());
    for (auto at = chosen.begin(); at != chosen.end(); ++at) {
      const auto next = std::next(at);
      ranges[at->second].push_back({at->first, next == chosen.end() ? kMaxValue : next->first - 1});
    }
    for (const auto& [values, choice] : list.routes) {
      table_.routes.push_back({{{field, values}}, choices_[choice]});
    }
    // Where few addresses are left, a default route would claim more than was seen.
    const ValueSet rest =
        ValueSet(ranges[list.otherwise]) & values_in(spps_, table_.actions.packets, field);
    table_.routes.push_back({{}, choices_[list.otherwise]});
    if (prefixes && !otherwise && !rest.empty()) {
      const Range block = smallest_block({rest.lowest(), rest.highest()});
      if (block != space) table_.routes.back().match = {{field, ValueSet(block)}};
    }
    std::vector<Spp> decided;
    decided.reserve(ranges.size());
    for (std::vector<Range>& own : ranges) {
      decided.push_back(spps_.test(field, ValueSet(std::move(own))));
    }
    return decided;
  }

  const Schema& schema_;
  SppManager& spps_;
  std::optional<FieldId> port_;
  std::optional<FieldId> switch_;
  RuleTable table_;
  ActionRegions routed_;  // Without the changes that are lifted into filters.
  ActionRegions marked_;  // Those changes.
  std::vector<Action> choices_;
  std::vector<Spp> allowed_;
  std::size_t special_rules_ = 0;
  std::map<FieldId, ValueSet> domains_;
  absl::flat_hash_map<Spp, double> shares_;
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
  const auto size = [](const RuleTable& it) { return it.filters.size() + it.routes.size(); };
  RuleTable best;
  std::size_t limit = kNoLimit;
  for (const bool split : {true, false}) {
    for (const bool lift : {true, false}) {
      if ((split && !may_split) || (lift && !may_lift)) continue;
      TableWriter writer(model, actions, lift, split);
      std::optional<RuleTable> table = writer.write(limit);
      if (!table || (limit != kNoLimit && size(*table) > size(best))) continue;
      best = std::move(*table);
      limit = writer.special_rules();
    }
  }
  return best;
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

}  // namespace nkprobe
