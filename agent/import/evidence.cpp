#include "agent/import/evidence.hpp"

#include <algorithm>

#include "agent/model/symbols.hpp"
#include "probes/headers.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kErrorsToTrustSilence = 3;

Agreement agreement_if(bool agrees) { return agrees ? Agreement::kYes : Agreement::kNo; }

bool is_icmp_error(std::optional<Reply> reply) {
  return reply == Reply::kIcmpProhibited || reply == Reply::kIcmpUnreachable;
}

// Each that was seen is expected, and each that is expected was seen.
bool same_copies(const std::vector<Trace>& seen, const std::vector<Trace>& expected) {
  const auto is_expected = [&](const Trace& trace) {
    return std::ranges::any_of(expected, [&](const Trace& it) { return trace_fits(trace, it); });
  };
  const auto is_seen = [&](const Trace& trace) {
    return std::ranges::any_of(seen, [&](const Trace& it) { return trace_fits(it, trace); });
  };
  return std::ranges::all_of(seen, is_expected) && std::ranges::all_of(expected, is_seen);
}

bool is_syn(const Packet& wide) {
  return wide[field_of(Key::kProto)] == probes::kTcp &&
         wide[field_of(Key::kTcpFlags)] == probes::kTcpSyn;
}

}  // namespace

Evidence::Evidence(const Intent& intent, Target target)
    : intent_(intent),
      target_(std::move(target)),
      has_limits_(std::ranges::any_of(intent.device().lines, &Line::read_as_idle)),
      by_line_(intent.device().lines.size()) {}

std::size_t Evidence::gather(const std::vector<Packet>& wide_packets) {
  std::vector<Packet> packets;
  std::vector<Observation> fresh;
  for (const Packet& given : wide_packets) {
    const std::optional<Packet> packet = intent_.scope().narrowed(given);
    if (!packet || !tried_.insert(*packet).second) continue;
    Observation observation{intent_.scope().widened(*packet)};
    Hits hits;
    observation.expected = intent_.run(observation.wide, {}, &hits);
    if (is_unknown(observation.expected) ||
        !intent_.model_says(observation.wide, observation.expected))
      continue;
    for (const auto& [rule, set] : hits) observation.path.push_back(rule);
    packets.push_back(*packet);
    fresh.push_back(std::move(observation));
  }
  if (packets.empty()) return 0;
  std::vector<std::vector<Trace>> seen =
      target_.ask(packets, [&](std::size_t i, const std::vector<Trace>& traces) {
        return judge(fresh[i].expected, fresh[i].wide, traces) != Agreement::kNo;
      });
  for (std::size_t i = 0; i < fresh.size(); ++i) {
    fresh[i].seen = std::move(seen[i]);
    record(std::move(fresh[i]));
  }
  return fresh.size();
}

void Evidence::record(Observation observation) {
  const std::size_t index = observations_.size();
  const Observation& it = observation;
  observation.agreement = judge(it.expected, it.wide, it.seen);
  // Our own packets may have used a limit up.
  if (it.agreement == Agreement::kNo && has_limits_ &&
      intent_.run(it.wide, {.busy = true}) != it.expected) {
    observation.agreement = Agreement::kUnsure;
  }
  if (it.agreement == Agreement::kNo) mismatches_.push_back(index);
  if (it.agreement == Agreement::kYes && is_icmp_error(it.expected[0].reply) &&
      errors_missed_ == 0) {
    if (it.seen[0].reply != Reply::kNone) {
      ++errors_seen_;
    } else if (answer_returns(it.wide)) {
      ++errors_missed_;
    }
  }
  for (const RuleId rule : it.path) {
    const LineId line = intent_.device().rules[rule].line;
    if (line == kNoLine || (!by_line_[line].empty() && by_line_[line].back() == index)) continue;
    by_line_[line].push_back(index);
  }
  observations_.push_back(std::move(observation));
}

Agreement Evidence::agreement(std::size_t observation, const Edit& edit) const {
  const Observation& it = observations_[observation];
  return it.agreement == Agreement::kUnsure ? it.agreement
                                            : judge(intent_.run(it.wide, edit), it.wide, it.seen);
}

bool Evidence::confirms(std::size_t observation, LineId line) const {
  const Observation& it = observations_[observation];
  if (it.agreement != Agreement::kYes) return false;
  const Results without = intent_.run(it.wide, {Edit::Kind::kRemove, line});
  if (judge(without, it.wide, it.seen) != Agreement::kYes) return true;
  // Alternatives that take in what was seen are still not what was expected.
  if (without != it.expected && without.size() > 1 && it.expected[0].fate == Fate::kSent)
    return true;
  const bool trusts_silence = errors_seen_ >= kErrorsToTrustSilence && errors_missed_ == 0;
  return trusts_silence && it.expected[0].reply == Reply::kNone &&
         is_icmp_error(without[0].reply) && answer_returns(it.wide);
}

Agreement Evidence::judge(const Results& expected, const Packet& wide,
                          const std::vector<Trace>& seen) const {
  if (seen.empty() || is_unknown(expected) ||
      std::ranges::count(seen, End::kUnknown, &Trace::end) > 0) {
    return Agreement::kUnsure;
  }
  if (expected.size() == 1) return judge_one(expected[0], wide, seen);
  Agreement worst = Agreement::kYes;
  for (const Trace& trace : seen) {
    Agreement best = Agreement::kNo;
    for (const Result& result : expected) best = std::max(best, judge_one(result, wide, {trace}));
    worst = std::min(worst, best);
  }
  return worst;
}

Agreement Evidence::judge_one(const Result& expected, const Packet& wide,
                              const std::vector<Trace>& seen) const {
  // A host beyond a port may answer a packet that was also seen to leave.
  std::vector<Trace> left;
  for (const Trace& trace : seen) {
    if (trace.end == End::kDelivered && !is_accepted(trace)) left.push_back(trace);
  }
  if (expected.fate == Fate::kSent) {
    return agreement_if(same_copies(left, intent_.scope().traces({expected}, wide)));
  }
  if (!left.empty()) return agreement_if(expected.fate == Fate::kPassed);
  const Trace& trace = seen[0];
  if (expected.fate == Fate::kElsewhere) return Agreement::kYes;
  if (expected.fate == Fate::kLocal) return judge_local(wide, trace);
  if (expected.fate == Fate::kPassed) {
    if (is_accepted(trace)) return Agreement::kYes;
    return trace.reply == Reply::kIcmpUnreachable ? Agreement::kUnsure : Agreement::kNo;
  }
  if (trace.end != End::kDropped) return Agreement::kNo;
  if (!expected.reply || trace.reply == expected.reply) return Agreement::kYes;
  if (trace.reply != Reply::kNone) return Agreement::kNo;
  return agreement_if(expected.reply != Reply::kTcpReset || !is_syn(wide) || !answer_returns(wide));
}

// A closed port answers too.
Agreement Evidence::judge_local(const Packet& wide, const Trace& seen) const {
  const Value protocol = wide[field_of(Key::kProto)];
  const bool echo = probes::is_icmp(static_cast<int>(protocol)) &&
                    wide[field_of(Key::kIcmpType)] == probes::echo_request(intent_.device().ipv6);
  if (is_accepted(seen)) return Agreement::kYes;
  if (seen.reply == Reply::kTcpReset) return agreement_if(protocol == probes::kTcp);
  if (seen.reply == Reply::kIcmpUnreachable) return agreement_if(protocol != probes::kTcp && !echo);
  if (seen.reply != Reply::kNone) return Agreement::kNo;
  const bool unicast = std::ranges::count(intent_.device().addresses, wide[field_of(Key::kDst)],
                                          &OwnAddress::address) > 0;
  return agreement_if(!is_syn(wide) || !unicast || !answer_returns(wide));
}

bool Evidence::is_accepted(const Trace& trace) const {
  return trace.end == End::kDelivered &&
         trace.hops.back()[intent_.scope().space().switch_field()] ==
             target_.schema().switches.find(kDestination);
}

// Whether the device's answer is sure to reach the port that sent the packet.
bool Evidence::answer_returns(const Packet& wide) const {
  if (!intent_.device().is_linux) return false;
  Packet answer = wide;
  std::swap(answer[field_of(Key::kSrc)], answer[field_of(Key::kDst)]);
  std::swap(answer[field_of(Key::kSport)], answer[field_of(Key::kDport)]);
  answer[field_of(Key::kTcpFlags)] = probes::kTcpRst | probes::kTcpAck;
  answer[field_of(Key::kFlow)] = kFirstPacket;
  answer[field_of(Key::kPhase)] = kOwnAnswer;
  Sight sight;
  sight.keys[field_of(Key::kNextHop)] = true;
  const Results results = intent_.evaluator().run(answer, sight);
  if (results.size() > 1 || results[0].exits.size() != 1) return false;
  const Exit& exit = results[0].exits[0];
  const Port& port = intent_.config().ports[static_cast<std::size_t>(exit.interface)];
  const std::optional<Value> hop =
      value_of(term_of(exit.settings, Key::kNextHop), answer, intent_.device().ipv6);
  return exit.interface == wide[field_of(Key::kIn)] && hop && hop == port.address;
}

Drift Evidence::drift(std::size_t observation) const {
  const Observation& it = observations_[observation];
  const Device& device = intent_.device();
  Drift drift{{}, intent_.scope().traces(it.expected, it.wide), it.seen};
  drift.packet = drift.expected[0].hops[0];
  for (const RuleId rule : it.path) {
    const LineId line = device.rules[rule].line;
    if (line != kNoLine) drift.rules.push_back(device.where(line) + ": " + device.lines[line].text);
  }
  const Fate fate = it.expected[0].fate;
  if (fate == Fate::kLocal) drift.remark = "The files say that the device itself takes it.";
  if (fate == Fate::kPassed) drift.remark = "The files say that it is forwarded.";
  if (fate == Fate::kElsewhere)
    drift.remark = "The files say that it leaves by no port of the config.";
  return drift;
}

}  // namespace nkprobe::imports
