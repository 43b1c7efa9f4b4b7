#include "agent/export/actions.hpp"

#include <algorithm>

#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr double kMostSwitches = 5000;

class ActionFinder {
 public:
  explicit ActionFinder(const Model& model)
      : model_(model),
        spps_(*model.spps),
        switch_(model.schema.find(Header::kSwitch)),
        port_(marked_port(model)),
        reached_(reachable_packets(spps_, model.automaton, model.scope)),
        balanced_(reachable_packets(spps_, model.automaton, model.balanced)) {}

  std::vector<SwitchActions> find() {
    for (const std::optional<Value> sw : switches()) group_states(sw);
    for (SwitchActions& table : tables_) {
      for (const StateId state : table.states) add_regions(table, state);
    }
    return std::move(tables_);
  }

 private:
  using Rewrites = std::map<Rewrite, Spp>;  // The test for the inputs that each applies to.

  std::vector<std::optional<Value>> switches() {
    ValueSet values;
    for (const Spp handle : switch_ ? handles_of(model_.automaton) : std::vector<Spp>{}) {
      values = values | values_in(spps_, spps_.backward(handle), *switch_);
    }
    if (values.empty() || values.size() > kMostSwitches) {
      switch_.reset();
      return {std::nullopt};
    }
    std::vector<std::optional<Value>> all;
    for (const Range& range : values.ranges()) {
      for (Value sw = range.lo; sw <= range.hi; ++sw) all.emplace_back(sw);
    }
    return all;
  }

  // A test for packets at the switch, which then says nothing more of sw.
  Spp at(std::optional<Value> sw, Spp test) {
    if (!sw || !switch_) return test;
    if (spps_.field(test) == *switch_) return spps_.run_at(test, *sw).keep;
    return spps_.exists(*switch_, spps_.intersect(test, spps_.test(*switch_, *sw)));
  }

  Spp only_at(std::optional<Value> sw, Spp relation) {
    return sw && switch_ ? spps_.sequence(spps_.test(*switch_, *sw), relation) : relation;
  }

  bool agree(std::optional<Value> sw, StateId a, StateId b) {
    const Spp both = only_at(sw, spps_.intersect(at(sw, reached_[a]), at(sw, reached_[b])));
    const auto conduct = [&](StateId id) {
      const State& state = model_.automaton.states[id];
      std::map<std::optional<StateId>, Spp> moves{{{}, spps_.sequence(both, state.observation)}};
      for (const auto& [target, label] : state.transitions) {
        if (const Spp move = spps_.sequence(both, label); move != kDrop) moves[target] = move;
      }
      return moves;
    };
    return both == kDrop || conduct(a) == conduct(b);
  }

  // States share a table if they treat alike the packets that they have in common.
  void group_states(std::optional<Value> sw) {
    const auto first = static_cast<std::ptrdiff_t>(tables_.size());
    for (StateId state = 0; state < reached_.size(); ++state) {
      const Spp packets = at(sw, reached_[state]);
      if (packets == kDrop) continue;
      auto table = std::find_if(tables_.begin() + first, tables_.end(), [&](const auto& other) {
        return std::ranges::all_of(other.states, [&](StateId id) { return agree(sw, id, state); });
      });
      if (table == tables_.end()) table = tables_.insert(table, {sw});
      table->states.push_back(state);
      table->packets = spps_.unite(table->packets, packets);
      leaders_[{sw, state}] = table->states.front();
    }
    for (auto table = tables_.begin() + first; table != tables_.end(); ++table) {
      table->only_table = tables_.end() - tables_.begin() == first + 1;
    }
  }

  const Rewrites& rewrites_of(Spp node) {
    if (const auto known = rewrites_.find(node); known != rewrites_.end()) return known->second;
    if (node == kDrop) return rewrites_[node];
    if (node == kSkip) return rewrites_[node] = {{{}, kSkip}};
    const FieldId field = spps_.field(node);
    const bool counter = model_.schema.fields[field].header == Header::kIpTtl;
    std::map<Rewrite, std::vector<Spp>> terms;
    for (const Branch& branch : branches_of(spps_, node)) {
      const Spp here = spps_.test(field, branch.values);
      for (const auto& [rest, test] : rewrites_of(branch.child)) {
        Rewrite rewrite = rest;
        if (const std::optional<Value> value = branch.assigned) {
          const bool falls = counter && branch.values.size() == 1 &&
                             *value < branch.values.lowest() && !is_symbol(branch.values.lowest());
          rewrite.insert(rewrite.begin(),
                         {field, falls, falls ? branch.values.lowest() - *value : *value});
        }
        terms[rewrite].push_back(spps_.sequence(here, test));
      }
    }
    Rewrites& result = rewrites_[node];
    for (auto& [rewrite, tests] : terms) result[rewrite] = spps_.unite(std::move(tests));
    return result;
  }

  static Rewrite with_value(Rewrite changes, FieldId field, Value value) {
    if (!new_value(changes, field)) changes.push_back({field, false, value});
    std::ranges::sort(changes);
    return changes;
  }

  void add_outputs(std::optional<Value> sw, Spp relation, std::optional<StateId> target,
                   std::map<Output, Spp>& outputs) {
    const auto add = [&](Rewrite changes, Spp test) {
      Output output{target ? Output::Kind::kHop : Output::Kind::kExit, std::move(changes)};
      const std::optional<Value> port = new_value(output.changes, port_);
      const Ending ending = ending_at(port.value_or(0));
      if (ending.end == End::kDropped) output = {.reply = ending.reply};
      if (ending.end == End::kLoop) output = {Output::Kind::kLoop};
      if (ending.end == End::kUnknown) output = {Output::Kind::kUnknown};
      if (target) {
        const auto leader = leaders_.find({new_value(output.changes, switch_), *target});
        output.state = leader == leaders_.end() ? *target : leader->second;
      }
      outputs[output] = spps_.unite(outputs[output], test);
    };
    for (const auto& [rewrite, inputs] : rewrites_of(only_at(sw, relation))) {
      const Spp test = at(sw, inputs);
      const Rewrite changes = sw && switch_ ? with_value(rewrite, *switch_, *sw) : rewrite;
      if (!port_ || new_value(changes, port_)) {
        add(changes, test);
        continue;
      }
      // It leaves by a port with the number of the one that it came in by.
      const ValueSet ports = values_in(spps_, test, *port_);
      for (const Range& range : ports.ranges()) {
        for (Value port = range.lo; port <= range.hi && ports.size() < kMostSwitches; ++port) {
          add(with_value(changes, *port_, port), spps_.intersect(test, spps_.test(*port_, port)));
        }
      }
      if (ports.size() >= kMostSwitches) add(changes, test);
    }
  }

  void add_regions(SwitchActions& table, StateId id) {
    const State& state = model_.automaton.states[id];
    std::map<Output, Spp> outputs;
    add_outputs(table.sw, state.observation, std::nullopt, outputs);
    for (const auto& [target, label] : state.transitions) {
      add_outputs(table.sw, label, target, outputs);
    }
    // The first part is of the packets with no output so far.
    std::vector<std::pair<Action, Spp>> parts{{{}, at(table.sw, reached_[id])}};
    for (auto [output, rest] : outputs) {
      for (std::size_t i = 0, count = parts.size(); i < count && rest != kDrop; ++i) {
        const Spp both = spps_.intersect(parts[i].second, rest);
        if (both == kDrop) continue;
        rest = spps_.subtract(rest, both);
        parts[i].second = spps_.subtract(parts[i].second, both);
        parts.emplace_back(parts[i].first, both).first.outputs.push_back(output);
      }
    }
    parts[0].first = drop_action();
    for (auto& [action, packets] : parts) {
      const auto ways = std::ranges::count_if(
          action.outputs, [](const Output& output) { return output.kind != Output::Kind::kLoop; });
      const Spp chosen = ways > 1 ? spps_.intersect(packets, at(table.sw, balanced_[id])) : kDrop;
      for (const auto& [balanced, test] :
           {std::pair(true, chosen), std::pair(false, spps_.subtract(packets, chosen))}) {
        action.balanced = balanced;
        if (test != kDrop) table.regions[action] = spps_.unite(table.regions[action], test);
      }
    }
  }

  const Model& model_;
  SppManager& spps_;
  std::optional<FieldId> switch_;
  std::optional<FieldId> port_;
  std::vector<Spp> reached_;
  std::vector<Spp> balanced_;
  std::vector<SwitchActions> tables_;
  std::map<std::pair<std::optional<Value>, StateId>, StateId> leaders_;
  std::map<Spp, Rewrites> rewrites_;
};

}  // namespace

std::optional<Value> new_value(const Rewrite& changes, std::optional<FieldId> field) {
  for (const Change& change : changes) {
    if (change.field == field && !change.counts_down) return change.value;
  }
  return std::nullopt;
}

std::vector<SwitchActions> switch_actions(const Model& model) { return ActionFinder(model).find(); }

}  // namespace nkprobe
