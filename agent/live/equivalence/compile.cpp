#include "agent/live/equivalence/compile.hpp"

#include <algorithm>
#include <map>
#include <optional>
#include <set>

#include "agent/model/traces.hpp"
#include "agent/text/errors.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr double kMostRestoredValues = 4096;

const Change* change_of(const Rewrite& hop, FieldId field) {
  const auto at = std::find_if(hop.begin(), hop.end(),
                               [&](const Change& change) { return change.field == field; });
  return at == hop.end() ? nullptr : &*at;
}

// A field that one hop sets and a later one gives back its sent value, as a VLAN push and pop do.
std::optional<FieldId> restored_field(const Outcome& outcome) {
  for (const Path& path : outcome.paths) {
    for (std::size_t i = 1; i < path.hops.size(); ++i) {
      for (const Change& earlier : path.hops[i - 1]) {
        const Change* later = change_of(path.hops[i], earlier.field);
        if (!earlier.counts_down && (later == nullptr || later->counts_down)) return earlier.field;
      }
    }
  }
  return std::nullopt;
}

// The outcome with the field's value spelt out at every hop, for packets sent with `sent`.
Outcome spelt_out(Outcome outcome, FieldId field, Value sent) {
  for (Path& path : outcome.paths) {
    for (Rewrite& hop : path.hops) {
      Value value = sent;
      if (const Change* change = change_of(hop, field)) {
        value = change->counts_down ? sent - change->value : change->value;
      }
      std::erase_if(hop, [&](const Change& change) { return change.field == field; });
      hop.push_back({field, false, value});
      std::sort(hop.begin(), hop.end());
    }
  }
  return outcome;
}

// Puts all hops in one state, as long as equal packets do the same there. An outcome that would
// break that depends on history, and gets states of its own.
class Compiler {
 public:
  Compiler(SppManager& spps, const Space& space)
      : spps_(spps), space_(space), generation_(spps.new_generation()) {}

  void add(Spp inputs, const Outcome& outcome) {
    if (const std::optional<FieldId> field = restored_field(outcome)) {
      const ValueSet values = values_in(spps_, inputs, *field);
      if (values.size() > kMostRestoredValues) {
        throw Inconclusive("the target changes " + space_.schema().fields[*field].name +
                           " and later restores it, which takes a state for each value; narrow "
                           "that field's scope, or leave out the taps in between");
      }
      for (const Range& range : values.ranges()) {
        for (Unsigned i = 0; i <= distance(range.lo, range.hi); ++i) {
          const Value sent = advance(range.lo, i);
          add(spps_.intersect(inputs, spps_.test(*field, sent)), spelt_out(outcome, *field, sent));
        }
      }
    } else if (!add_shared(inputs, outcome)) {
      add_apart(inputs, outcome);
    }
  }

  void reclaim() {
    if (spps_.live_runs() < reclaim_at_) return;
    std::vector<Spp> keep{shared_.packets, shared_.exits, shared_.steps};
    keep.insert(keep.end(), first_exits_.begin(), first_exits_.end());
    keep.insert(keep.end(), first_steps_.begin(), first_steps_.end());
    for (const State& state : automaton_.states) {
      keep.push_back(state.observation);
      for (const Transition& transition : state.transitions) keep.push_back(transition.label);
    }
    spps_.collect(generation_, keep);
    reclaim_at_ = std::max(reclaim_at_, 2 * spps_.live_runs());
  }

  Automaton finish() {
    automaton_.states[0].observation = spps_.unite(first_exits_);
    automaton_.states[0].transitions.push_back({1, spps_.unite(first_steps_)});
    automaton_.states[1] = {shared_.exits, {{1, shared_.steps}}};
    return trim(spps_, automaton_);
  }

 private:
  // What happens to some packets at one hop.
  struct Stop {
    Spp packets = kDrop;
    Spp exits = kDrop;
    Spp steps = kDrop;
  };

  Spp step(const Rewrite& from, const Rewrite& to) {
    Spp result = kSkip;
    for (auto field = static_cast<FieldId>(space_.schema().fields.size()); field-- > 0;) {
      const Change* before = change_of(from, field);
      const Change* after = change_of(to, field);
      if (after != nullptr && !after->counts_down) {
        result = spps_.sequence(spps_.assign(field, after->value), result);
      } else if (before != nullptr || after != nullptr) {
        const Value fall = (after ? after->value : 0) - (before ? before->value : 0);
        const Range all = header_range(space_.schema().fields[field].header);
        std::vector<Run> runs;
        for (Value v = all.lo; v <= all.hi; ++v) runs.push_back({v, kDrop, {{v - fall, result}}});
        runs.push_back({all.hi + 1, kDrop, {}});
        result = spps_.make(field, std::move(runs));
      }
    }
    return result;
  }

  // One stop for the sent packet and for each hop that is not an exit or a loop's repeat.
  std::vector<Stop> stops_of(Spp inputs, const Path& path) {
    const std::size_t count = path.hops.size() + (ends_unseen(path.end) ? 1 : 0);
    std::vector<Stop> stops;
    for (std::size_t i = 0; i < count; ++i) {
      Stop& stop = stops.emplace_back(Stop{inputs});
      const auto marked = [&](Value port) {
        return spps_.sequence(inputs, spps_.assign(space_.port_field(), port));
      };
      if (i == path.hops.size()) {
        stop.exits = marked(ending_mark({path.end, path.reply}));
        break;
      }
      if (path.end == End::kLoop && i >= loop_start(path)) stop.exits = marked(kLoopPort);
      const Spp move =
          spps_.sequence(inputs, step(i == 0 ? Rewrite{} : path.hops[i - 1], path.hops[i]));
      (path.end == End::kDelivered && i + 1 == count ? stop.exits : stop.steps) = move;
      inputs = spps_.forward(move);
    }
    return stops;
  }

  // The stop that a loop's last hop returns to.
  static std::size_t loop_start(const Path& path) {
    const auto first = std::find(path.hops.begin(), path.hops.end(), path.hops.back());
    return static_cast<std::size_t>(first - path.hops.begin()) + 1;
  }

  Stop joined(const Stop& a, const Stop& b) {
    return {spps_.unite(a.packets, b.packets), spps_.unite(a.exits, b.exits),
            spps_.unite(a.steps, b.steps)};
  }

  bool add_shared(Spp inputs, const Outcome& outcome) {
    std::map<std::vector<Rewrite>, Stop> tree;
    for (const Path& path : outcome.paths) {
      std::vector<Rewrite> history;
      for (const Stop& stop : stops_of(inputs, path)) {
        tree[history] = joined(tree[history], stop);
        if (history.size() < path.hops.size()) history.push_back(path.hops[history.size()]);
      }
    }
    Stop all = shared_;
    for (const auto& [history, stop] : tree) {
      if (history.empty()) continue;
      const Spp both = spps_.intersect(all.packets, stop.packets);
      if (spps_.sequence(both, all.exits) != spps_.sequence(both, stop.exits) ||
          spps_.sequence(both, all.steps) != spps_.sequence(both, stop.steps)) {
        return false;
      }
      if (both != stop.packets) all = joined(all, stop);
    }
    shared_ = all;
    first_exits_.push_back(tree.begin()->second.exits);
    first_steps_.push_back(tree.begin()->second.steps);
    return true;
  }

  void add_apart(Spp inputs, const Outcome& outcome) {
    Automaton all;
    for (const Path& path : outcome.paths) {
      const std::vector<Stop> stops = stops_of(inputs, path);
      Automaton line{std::vector<State>(stops.size() + 1)};
      for (std::size_t i = 0; i < stops.size(); ++i) {
        const bool closes = path.end == End::kLoop && i + 1 == stops.size();
        const auto next = static_cast<StateId>(closes ? loop_start(path) : i + 1);
        line.states[i] = {stops[i].exits, {{next, stops[i].steps}}};
      }
      all = unite(spps_, all, line);
    }
    // Its start is copied too, in case a transition leads back there.
    const auto offset = static_cast<StateId>(automaton_.states.size());
    for (State& state : all.states) {
      for (Transition& transition : state.transitions) transition.target += offset;
      automaton_.states.push_back(state);
    }
    first_exits_.push_back(all.states[0].observation);
    std::vector<Transition>& first = automaton_.states[0].transitions;
    first.insert(first.end(), all.states[0].transitions.begin(), all.states[0].transitions.end());
  }

  SppManager& spps_;
  const Space& space_;
  SppManager::Generation generation_;
  std::size_t reclaim_at_ = 500'000;
  Automaton automaton_{std::vector<State>(2)};
  Stop shared_;
  std::vector<Spp> first_exits_;
  std::vector<Spp> first_steps_;
};

}  // namespace

Regions regions_of(SppManager& spps, const Space& space, const Diagram& diagram, Spp scope) {
  std::vector<Regions> below(diagram.nodes.size());
  for (std::size_t level = space.varied().size() + 1; level-- > 0;) {
    for (NodeId id = 0; id < diagram.nodes.size(); ++id) {
      const Diagram::Node& node = diagram.nodes[id];
      if (node.level != level) continue;
      if (node.children.empty()) below[id][OutcomeId{node.label}] = kSkip;
      std::map<OutcomeId, std::vector<Run>> runs;
      for (std::size_t i = 0; i < node.children.size(); ++i) {
        for (const auto& [outcome, test] : below[node.children[i]]) {
          std::vector<Run>& own = runs[outcome];
          if (!own.empty() && own.back().lo == node.starts[i]) own.pop_back();
          own.push_back({node.starts[i], test, {}});
          if (i + 1 < node.starts.size()) own.push_back({node.starts[i + 1], kDrop, {}});
        }
      }
      for (auto& [outcome, own] : runs) {
        below[id][outcome] = spps.make(space.varied()[level], std::move(own));
      }
    }
  }
  Regions regions;
  for (std::size_t entry = 0; entry < space.entries(); ++entry) {
    const Value sw = space.at(entry, 0)[space.switch_field()];
    const Spp here = spps.intersect(scope, spps.test(space.switch_field(), sw));
    for (const auto& [outcome, test] : below[entry]) {
      regions[outcome] = spps.unite(regions[outcome], spps.intersect(here, test));
    }
  }
  return regions;
}

Compiled compile(SppManager& spps, const Space& space, const Diagram& diagram,
                 const OutcomeTable& outcomes, Spp scope, const ReplyLabels& labels) {
  std::map<Reply, Spp> refused;
  for (const auto& [box, reply] : labels.refused) {
    refused[reply] = spps.unite(refused[reply], box.test(spps));
  }
  // Ids follow the order of arrival, which must not shape the result.
  std::map<Outcome, Spp> ordered;
  const auto add = [&](const Outcome& outcome, Spp inputs) {
    if (inputs != kDrop) ordered[outcome] = spps.unite(ordered[outcome], inputs);
  };
  for (const auto& [id, region] : regions_of(spps, space, diagram, scope)) {
    Spp rest = region;
    for (const auto& [reply, test] : refused) {
      if (!is_plain_drop(outcomes[id])) break;
      add(with_reply(outcomes[id], reply), spps.intersect(rest, test));
      rest = spps.subtract(rest, test);
    }
    add(outcomes[id], rest);
  }
  Compiler compiler(spps, space);
  std::vector<Spp> balanced;
  for (const auto& [outcome, inputs] : ordered) {
    compiler.add(inputs, outcome);
    compiler.reclaim();
    if (outcome.balanced) balanced.push_back(inputs);
  }
  return {compiler.finish(), spps.unite(std::move(balanced))};
}

}  // namespace nkprobe
