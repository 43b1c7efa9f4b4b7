#include "agent/analysis/clauses.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/model/traces.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

using Hops = std::vector<std::size_t>;

// The last hop of a trace that ends so, or all the hops of its loop.
auto last_hop_if(End end) {
  return [end](const Trace& trace) {
    Hops hops;
    for (std::size_t i = 0; i < trace.hops.size() && trace.end == end; ++i) {
      const bool circles =
          end == End::kLoop && (!hops.empty() || trace.hops[i] == trace.hops.back());
      if (circles || i + 1 == trace.hops.size()) hops.push_back(i);
    }
    return hops;
  };
}

class Examiner {
 public:
  Examiner(const PolicyCheck& check, const Model& model)
      : check_(check),
        model_(model),
        spps_(*model.spps),
        switch_(model.schema.find(Header::kSwitch).value_or(0)),
        arrivals_(traces_ending(model, End::kDelivered)),
        delivered_(packets_ending(model, End::kDelivered)) {}

  std::vector<Objection> examine() {
    if (check_.expect) expect(*check_.expect);
    if (!check_.at.empty()) at();
    for (const Value sw : check_.via) via(sw);
    for (const Value sw : check_.avoid) avoid(sw);
    for (const FieldId field : check_.unchanged) unchanged(field);
    for (const Header header : check_.unmodelled_unchanged) {
      unknown(delivered_, fmt::format("{} is not modelled", header_name(header)));
    }
    if (check_.max_hops) max_hops(*check_.max_hops);
    if (check_.no_loops) no_loops();
    return std::move(found_);
  }

 private:
  void violated(Spp packets, std::string reason, std::function<Hops(const Trace&)> culprit = {}) {
    found_.push_back({Verdict::kViolated, packets, std::move(reason), std::move(culprit)});
  }
  void unknown(Spp packets, std::string reason) {
    found_.push_back({Verdict::kUnknown, packets, std::move(reason)});
  }
  std::string name_of(Value sw) const { return check_.schema.format(switch_, sw); }

  // The packets with a delivered trace that keeps to `hops` and ends in `exits`.
  Spp arriving(Spp hops, Spp exits = kSkip) {
    Automaton kept = arrivals_;
    for (State& state : kept.states) {
      state.observation = spps_.sequence(state.observation, spps_.intersect(hops, exits));
      for (Transition& step : state.transitions) step.label = spps_.sequence(step.label, hops);
    }
    return spps_.intersect(hops, live_packets(spps_, kept)[0]);
  }

  // Hops that could be the switch: the silent ones, and addresses that `names` does not explain.
  Spp might_be(Value sw) {
    if (model_.view != View::kTtl) return kDrop;
    std::vector<Range> values{{kUnknownSwitch, kUnknownSwitch}};
    for (const auto& [value, name] : model_.schema.switches.all()) {
      if (is_address_name(name) && !is_address_name(name_of(sw))) values.push_back({value, value});
    }
    return spps_.test(switch_, ValueSet(std::move(values)));
  }

  std::string hidden(Value sw) const {
    if (model_.view == View::kBox) {
      return "the model has no hops, so it does not show " + name_of(sw);
    }
    return "a hop that is silent or has no name could be " + name_of(sw);
  }

  // A copy may be lost as long as another arrives, but a balanced packet takes only one path.
  void expect(End end) {
    if (end == End::kDropped) {
      return violated(delivered_, "delivered", last_hop_if(End::kDelivered));
    }
    const Spp excused = spps_.subtract(delivered_, model_.balanced);
    violated(spps_.subtract(packets_ending(model_, End::kDropped), excused),
             model_.view == View::kTtl ? "dropped at the last router that answers, or beyond it"
                                       : "dropped",
             last_hop_if(End::kDropped));
    violated(spps_.subtract(packets_ending(model_, End::kLoop), excused), "caught in a loop",
             last_hop_if(End::kLoop));
  }

  void at() {
    Spp right = kDrop;
    for (const Match& place : check_.at) right = spps_.unite(right, match_test(spps_, place));
    const std::optional<FieldId> port = marked_port(model_);
    const Spp vague = port ? spps_.test(*port, kUnknownPort) : kDrop;
    violated(arriving(kSkip, spps_.negate(spps_.unite(right, vague))), "delivered somewhere else",
             last_hop_if(End::kDelivered));
    unknown(arriving(kSkip, spps_.subtract(vague, right)),
            "the destination answers, but no port shows where it is");
  }

  void via(Value sw) {
    const Spp elsewhere = spps_.negate(spps_.test(switch_, sw));
    if (model_.view != View::kBox) {
      violated(arriving(spps_.subtract(elsewhere, might_be(sw))),
               "delivered without passing " + name_of(sw));
    }
    unknown(arriving(elsewhere), hidden(sw));
  }

  void avoid(Value sw) {
    violated(packets_through(spps_, arrivals_, spps_.test(switch_, sw)),
             "delivered through " + name_of(sw), [sw, field = switch_](const Trace& trace) {
               const auto at =
                   std::ranges::find(trace.hops, sw, [&](auto& it) { return it[field]; });
               if (at == trace.hops.end()) return Hops();
               return Hops{std::max<std::size_t>(at - trace.hops.begin(), 1) - 1};
             });
    unknown(
        model_.view == View::kBox ? delivered_ : packets_through(spps_, arrivals_, might_be(sw)),
        hidden(sw));
  }

  // From each packet in scope to the packets that are delivered for it.
  Spp end_to_end() {
    std::vector<Spp> reach(arrivals_.states.size(), kDrop);
    std::vector<std::pair<StateId, Spp>> open{{0, model_.scope}};
    Spp result = kDrop;
    while (!open.empty()) {
      const StateId id = open.back().first;
      const Spp fresh = spps_.subtract(open.back().second, reach[id]);
      open.pop_back();
      if (fresh == kDrop) continue;
      reach[id] = spps_.unite(reach[id], fresh);
      result = spps_.unite(result, spps_.sequence(fresh, arrivals_.states[id].observation));
      for (const auto& [target, label] : arrivals_.states[id].transitions) {
        open.emplace_back(target, spps_.sequence(fresh, label));
      }
    }
    return result;
  }

  // The pairs in which the field differs. A node never assigns a value that the packet has.
  Spp changing(Spp node, FieldId field, absl::flat_hash_map<Spp, Spp>& done) {
    if (spps_.field(node) > field) return kDrop;
    if (const auto known = done.find(node); known != done.end()) return known->second;
    std::vector<Run> runs(spps_.runs(node).begin(), spps_.runs(node).end());
    for (Run& run : runs) {
      run.keep = changing(run.keep, field, done);
      if (spps_.field(node) == field) continue;
      for (Assignment& it : run.assignments) it.child = changing(it.child, field, done);
    }
    return done[node] = spps_.make(spps_.field(node), std::move(runs));
  }

  void unchanged(FieldId field) {
    absl::flat_hash_map<Spp, Spp> done;
    violated(spps_.backward(changing(end_to_end(), field, done)),
             fmt::format("delivered with another {}", model_.schema.fields[field].name),
             [field](const Trace& trace) {
               for (std::size_t i = 1; i < trace.hops.size(); ++i) {
                 if (trace.hops[i][field] != trace.hops[0][field]) return Hops{i - 1};
               }
               return Hops();
             });
  }

  // The packets with a string that has at least this many transitions.
  Spp longer(const Automaton& traces, int steps) {
    std::vector<Spp> live = live_packets(spps_, traces);
    for (int step = 0; step < steps; ++step) {
      std::vector<Spp> before(live.size(), kDrop);
      for (std::size_t id = 0; id < live.size(); ++id) {
        for (const auto& [target, label] : traces.states[id].transitions) {
          before[id] = spps_.unite(before[id], preimage(spps_, label, live[target]));
        }
      }
      live = std::move(before);
    }
    return live[0];
  }

  // Hops are the switches that a packet visits, starting with the one that it is sent into.
  void max_hops(int most) {
    if (model_.view == View::kBox) return unknown(delivered_, "the model has no hops to count");
    violated(longer(arrivals_, most), fmt::format("delivered over more than {} switches", most));
    if (std::ranges::count(model_.coverage.notes, kLongPathsNote) > 0) {
      unknown(packets_through(spps_, arrivals_, spps_.test(switch_, kUnknownSwitch)),
              "the path is longer than probing.max_ttl");
    }
  }

  void no_loops() {
    violated(packets_ending(model_, End::kLoop), "caught in a loop", last_hop_if(End::kLoop));
    if (model_.view == View::kBox || model_.view == View::kExpression) {
      return unknown(packets_ending(model_, End::kDropped),
                     "the model cannot tell a loop from a drop");
    }
    // No hop repeats while a modelled TTL falls, so a loop is a drop that comes back to a tap.
    const std::optional<FieldId> port = marked_port(model_);
    if (!model_.schema.find(Header::kIpTtl) || !port) return;
    const Automaton drops = traces_ending(model_, End::kDropped);
    for (const auto& [sw, name] : model_.schema.switches.all()) {
      for (const auto& [pt, port_name] : model_.schema.ports.all()) {
        const Spp place = spps_.intersect(spps_.test(switch_, sw), spps_.test(*port, pt));
        violated(twice_through(drops, place), "caught in a loop until the TTL runs out",
                 last_hop_if(End::kDropped));
      }
    }
  }

  Spp twice_through(const Automaton& traces, Spp place) {
    Automaton first = traces;
    for (int visit = 0; visit < 2; ++visit) {
      const std::vector<Spp> later = live_packets(spps_, first);
      for (State& state : first.states) {
        state.observation = kDrop;
        for (const auto& [target, label] : state.transitions) {
          const Spp there = preimage(spps_, label, spps_.intersect(place, later[target]));
          state.observation = spps_.unite(state.observation, there);
        }
      }
    }
    return live_packets(spps_, first)[0];
  }

  const PolicyCheck& check_;
  const Model& model_;
  SppManager& spps_;
  FieldId switch_;
  Automaton arrivals_;
  Spp delivered_;
  std::vector<Objection> found_;
};

}  // namespace

std::vector<Objection> objections(const PolicyCheck& check, const Model& model) {
  return Examiner(check, model).examine();
}

}  // namespace nkprobe
