#include "agent/analysis/clauses.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "agent/analysis/changes.hpp"
#include "agent/analysis/hop_patterns.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/unseen.hpp"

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
        delivered_(packets_ending(model, End::kDelivered)),
        unseen_(packets_ending(model, End::kUnknown)) {}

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
    if (check_.expect == End::kDropped || !check_.at.empty() || !check_.avoid.empty() ||
        !check_.unchanged.empty() || !check_.unmodelled_unchanged.empty() || check_.max_hops) {
      unknown(unseen_, unseen_reason());
    }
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

  bool has_note(std::string_view note) const {
    return std::ranges::count(model_.coverage.notes, note) > 0;
  }

  std::vector<std::string_view> unknown_end_notes() const {
    std::vector<std::string_view> notes;
    for (const std::string& note : model_.coverage.notes) {
      if (std::ranges::count(kUnknownEndNotes, note) > 0 ||
          note.find("neighbours") != std::string::npos) {
        notes.emplace_back(note);
      }
    }
    return notes;
  }

  std::string unseen_reason() const {
    if (model_.status == Status::kIntended) {
      return "what becomes of some packets hangs on a line that is not supported";
    }
    std::string reason = "the wire did not show what became of some packets";
    for (std::string_view note : unknown_end_notes()) {
      if (note.ends_with('.')) note.remove_suffix(1);
      reason += fmt::format(". {}", note);
    }
    return reason;
  }

  Spp arriving(Spp hops, Spp exits = kSkip) {
    return packets_keeping_to(spps_, arrivals_, hops, exits);
  }

  Spp at_switch(std::string_view name) {
    const std::optional<Value> sw = model_.schema.switches.find(name);
    return sw && model_.view != View::kExpression ? spps_.test(switch_, *sw) : kDrop;
  }
  Spp gaps() { return model_.view == View::kTtl ? at_switch(kUnseenHops) : kDrop; }
  Spp silent_hops() { return spps_.test(switch_, kUnknownSwitch); }

  // Hops at addresses that `names` does not explain.
  Spp nameless_hops() {
    std::vector<Range> values;
    for (const auto& [value, name] : model_.schema.switches.all()) {
      if (is_address_name(name)) values.push_back({value, value});
    }
    return spps_.test(switch_, ValueSet(std::move(values)));
  }
  Spp faceless_hops() { return spps_.unite(silent_hops(), at_switch(kAnonymousHop)); }

  // A silent or nameless hop has a port only if it is the router that the packet was sent into.
  Spp entered(Spp hops) {
    const std::optional<FieldId> port = marked_port(model_);
    return port ? spps_.subtract(hops, spps_.test(*port, kUnknownPort)) : kDrop;
  }

  Spp might_be(Value sw) {
    if (model_.view != View::kTtl) return kDrop;
    const Spp unseen = spps_.unite(gaps(), faceless_hops());
    if (is_address_name(name_of(sw))) return unseen;
    return spps_.unite(spps_.subtract(unseen, entered(silent_hops())), nameless_hops());
  }

  std::string hidden(Value sw) const {
    if (model_.view == View::kBox) {
      return "the model has no hops, so it does not show " + name_of(sw);
    }
    return "a hop that is silent, hidden or has no name could be " + name_of(sw);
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
    unknown(spps_.subtract(unseen_, excused), unseen_reason());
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
    unknown(packets_keeping_to(spps_, traces_ending(model_, End::kUnknown), elsewhere),
            unseen_reason());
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

  void unchanged(FieldId field) {
    violated(packets_changing(model_, field),
             fmt::format("delivered with another {}", model_.schema.fields[field].name),
             [field](const Trace& trace) {
               for (std::size_t i = 1; i < trace.hops.size(); ++i) {
                 if (trace.hops[i][field] != trace.hops[0][field]) return Hops{i - 1};
               }
               return Hops();
             });
    unknown(spps_.subtract(arriving(kSkip, at_switch(kDestination)), quoting(field)),
            fmt::format("the destination's answer does not show the {} that arrived",
                        model_.schema.fields[field].name));
  }

  // The packets whose destination shows the field in an ICMP error. NAT is undone there.
  Spp quoting(FieldId field) {
    if (model_.status == Status::kIntended) return kSkip;
    if (model_.view != View::kTtl || model_.schema.fields[field].header != Header::kIpDscp) {
      return kDrop;
    }
    return has_note(kUnquotedNote) ? kDrop : kSkip;
  }

  // Hops are the switches that a packet visits, starting with the one that it is sent into.
  void max_hops(int most) {
    if (model_.view == View::kBox) return unknown(delivered_, "the model has no hops to count");
    const Spp uncounted =
        model_.view == View::kTtl
            ? spps_.unite(gaps(), entered(spps_.unite(faceless_hops(), nameless_hops())))
            : kDrop;
    violated(packets_with_steps(spps_, arrivals_, most, uncounted),
             fmt::format("delivered over more than {} switches", most));
    unknown(packets_through(spps_, arrivals_, gaps()),
            "the path hides routers that cannot be counted");
    if (has_note(kLongPathsNote) && gaps() == kDrop) {
      unknown(packets_through(spps_, arrivals_, silent_hops()),
              "the path is longer than probing.max_ttl");
    }
  }

  // These packets, with any values in the fields that routes do not look at.
  Spp routed_like(Spp packets) {
    for (FieldId field = 0; field < model_.schema.fields.size(); ++field) {
      const Header header = model_.schema.fields[field].header;
      if (!is_place(header) && !is_destination(header)) packets = spps_.exists(field, packets);
    }
    return packets;
  }

  // A loop among silent routers looks like a drop. A filter explains the drop if other packets to
  // that address arrive, unless they meet two silent routers just where these vanish.
  void no_silent_loops(Spp vanished, Spp dropped) {
    Spp doubtful = spps_.subtract(vanished, routed_like(delivered_));
    const Spp unseen = spps_.unite(gaps(), silent_hops());
    const bool all_seen = packets_through(spps_, arrivals_, unseen) == kDrop;
    for (const auto& [sw, name] : model_.schema.switches.all()) {
      if (all_seen) break;
      const Spp last = spps_.test(switch_, sw);
      const Spp here =
          packets_keeping_to(spps_, model_.automaton, kSkip, spps_.intersect(last, dropped));
      if (here == kDrop) continue;
      const Spp dark = spps_.unite(packets_along(spps_, arrivals_, {last, gaps()}),
                                   packets_along(spps_, arrivals_, {last, silent_hops(), unseen}));
      doubtful = spps_.unite(doubtful, spps_.intersect(here, routed_like(dark)));
    }
    unknown(doubtful, "packets that vanish may circle among routers that do not answer");
    found_.push_back({Verdict::kHolds, vanished,
                      "packets that vanish are put down to a filter, since others to the same "
                      "address arrive"});
  }

  void no_loops() {
    violated(packets_ending(model_, End::kLoop), "caught in a loop", last_hop_if(End::kLoop));
    const std::optional<FieldId> port = marked_port(model_);
    const Spp dropped = port ? spps_.test(*port, kDropPort) : kDrop;
    const Spp vanished = port ? packets_keeping_to(spps_, model_.automaton, kSkip, dropped)
                              : packets_ending(model_, End::kDropped);
    // Whoever sent a reply, the packet did not circle.
    if (unknown_end_notes() != std::vector{kUnclearSenderNote}) unknown(unseen_, unseen_reason());
    if (model_.view == View::kTtl) return no_silent_loops(vanished, dropped);
    if (model_.view != View::kTaps) {
      return unknown(vanished, "the model cannot tell a loop from a drop");
    }
    // No hop repeats while a modelled TTL falls, so a loop is a drop that comes back to a tap.
    if (!model_.schema.find(Header::kIpTtl) || !port) return;
    const Automaton drops = traces_ending(model_, End::kDropped);
    for (const auto& [sw, name] : model_.schema.switches.all()) {
      for (const auto& [pt, port_name] : model_.schema.ports.all()) {
        const Spp place = spps_.intersect(spps_.test(switch_, sw), spps_.test(*port, pt));
        violated(packets_twice_through(spps_, drops, place),
                 "caught in a loop until the TTL runs out", last_hop_if(End::kDropped));
      }
    }
  }

  const PolicyCheck& check_;
  const Model& model_;
  SppManager& spps_;
  FieldId switch_;
  Automaton arrivals_;
  Spp delivered_;
  Spp unseen_;  // The packets with an unknown end.
  std::vector<Objection> found_;
};

}  // namespace

std::vector<Objection> objections(const PolicyCheck& check, const Model& model) {
  return Examiner(check, model).examine();
}

}  // namespace nkprobe
