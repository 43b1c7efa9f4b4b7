// What each step of a rule does.
#include <algorithm>

#include "agent/import/evaluation.hpp"
#include "probes/headers.hpp"

namespace nkprobe::imports {

void Evaluation::perform(const Step& step, Flow flow, Flows& next, Outflow& out) {
  std::vector<Value> interfaces;
  switch (step.op) {
    case Op::kAccept:
      return out.accepted.push_back(std::move(flow));
    case Op::kReturn:
      return out.returned.push_back(std::move(flow));
    case Op::kJump:
    case Op::kGoto:
    case Op::kCall:
      return enter_chain(step, flow, next, out);
    case Op::kFinish:
      return end({step.fate, step.fate == Fate::kDropped ? step.reply : std::nullopt}, flow);
    case Op::kSet:
      return set_key(step, std::move(flow), next);
    case Op::kCountDown:
      if (Flow spent = split_off(flow, {Key::kTtl, ValueSet(Range{0, 1})});
          spent.packets != kDrop) {
        out.returned.push_back(std::move(spent));
      }
      return set_key(set(Key::kTtl, {Term::Kind::kSent, 1, Key::kTtl}), std::move(flow), next);
    case Op::kRoute:
      for (std::size_t i = 0; i < step.hops.size(); ++i) {
        const NextHop& hop = step.hops[i];
        Progress& routed = out.accepted.emplace_back(flow).progress;
        if (step.hops.size() > 1) routed.choice = static_cast<int>(i) + 1;
        apply_set(routed.settings, set(Key::kOut, constant(hop.interface)), device_.ipv6);
        if (!sees_next_hop_) continue;
        apply_set(routed.settings,
                  set(Key::kNextHop, hop.via ? constant(*hop.via) : copy_of(Key::kDst)),
                  device_.ipv6);
      }
      return;
    case Op::kOutput:
      return output(step.key, std::move(flow), next);
    case Op::kSwitch:
      for (const NextHop& hop : step.hops) interfaces.push_back(hop.interface);
      return switch_to(interfaces, std::move(flow), next);
    case Op::kFlood:
      for (std::size_t port = 0; port < device_.ports; ++port)
        interfaces.push_back(static_cast<Value>(port));
      return switch_to(interfaces, std::move(flow), next);
  }
}

void Evaluation::enter_chain(const Step& step, const Flow& flow, Flows& next, Outflow& out) {
  Outflow inner = run_chain(step.chain, flow);
  for (Flow& each : inner.returned)
    (step.op == Op::kGoto ? out.returned : next).push_back(std::move(each));
  for (Flow& each : inner.accepted)
    (step.op == Op::kCall ? next : out.accepted).push_back(std::move(each));
}

void Evaluation::set_key(const Step& step, Flow flow, Flows& next) {
  if (step.key == Key::kSport || step.key == Key::kDport) {
    const Test portless{Key::kProto,
                        one_of(Key::kProto, {probes::kTcp, probes::kUdp}).values.complement()};
    if (Flow others = split_off(flow, portless); others.packets != kDrop)
      next.push_back(std::move(others));
  }
  if (flow.packets == kDrop) return;
  apply_set(flow.progress.settings, step, device_.ipv6);
  next.push_back(std::move(flow));
}

void Evaluation::output(Key interface, Flow flow, Flows& next) {
  const Term term = term_of(flow.progress.settings, interface);
  if (term.kind == Term::Kind::kAny) return end({Fate::kPassed}, flow);
  const bool known = term.kind == Term::Kind::kConstant;
  for (Value index = known ? term.value : 0;
       flow.packets != kDrop && index < static_cast<Value>(device_.interfaces.size()); ++index) {
    Flow leaving = split_off(flow, equals(interface, index));
    if (leaving.packets == kDrop) continue;
    leaving.progress.exits.push_back({index, leaving.progress.settings});
    next.push_back(std::move(leaving));
  }
}

void Evaluation::switch_to(const std::vector<Value>& interfaces, Flow flow, Flows& next) {
  const auto send = [&](Flow part, std::optional<Value> but) {
    if (part.packets == kDrop) return;
    for (const Value interface : interfaces) {
      if (interface != but) part.progress.exits.push_back({interface, part.progress.settings});
    }
    next.push_back(std::move(part));
  };
  for (const Value interface : interfaces)
    send(split_off(flow, equals(Key::kIn, interface)), interface);
  send(std::move(flow), std::nullopt);
}

Evaluation::Flow Evaluation::split_off(Flow& flow, const Test& test) {
  const std::optional<Spp> passing = matcher_.passing(flow.packets, test, flow.progress.settings);
  if (!passing) end({}, flow);
  flow.packets = passing ? spps_.subtract(flow.packets, *passing) : kDrop;
  return passing.value_or(kDrop) == kDrop ? Flow{} : Flow{flow.progress, *passing};
}

void Evaluation::end(Result result, const Flow& flow) {
  if (flow.packets != kDrop)
    ends_[{std::move(result), flow.progress.choice}].push_back(flow.packets);
}

}  // namespace nkprobe::imports
