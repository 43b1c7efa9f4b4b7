#include "agent/live/audit_flows.hpp"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "agent/live/membership/trial_summary.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/unseen.hpp"
#include "probes/headers.hpp"

namespace nkprobe {
namespace {

constexpr std::uint64_t kFlowStream = (1ULL << 40U) + 1;
constexpr double kPacketsBranchRisk = 1e-3;  // Of missing one branch more than a packet has shown.
constexpr double kChecksBranchRisk = 1e-4;   // Of missing one in three, for a check as a whole.
constexpr std::size_t kMostBranches = 16;
constexpr std::size_t kFlowCandidates = 1024;
constexpr std::size_t kFewestVaried = 8;
constexpr std::size_t kSurpriseTrials = 12;  // Before a new path is not put down to loss.

// Those of clients, and of traceroute.
ValueSet flow_values(const Config& config, Header header) {
  const ValueSet usual(header == Header::kL4Sport ? Range{32768, 60999} : Range{33435, 33689});
  const auto excluded = config.exclude.find(header);
  return excluded == config.exclude.end() ? usual : usual - excluded->second;
}

std::size_t most_varied(double packets) {
  return packets <= static_cast<double>(kFlowCandidates) ? 256 : 32;
}

std::vector<Value> places_on(const Schema& schema, const std::vector<Trace>& traces) {
  const FieldId sw = schema.field_named("sw");
  std::vector<Value> places;
  for (const Trace& trace : traces) {
    for (const Packet& hop : trace.hops) places.push_back(hop[sw]);
    places.push_back(static_cast<Value>(trace.end));
  }
  return places;
}

}  // namespace

bool are_among(const std::vector<Trace>& seen, const std::vector<Trace>& expected) {
  return std::ranges::all_of(seen, [&](const Trace& trace) {
    return std::ranges::any_of(expected, [&](const Trace& other) {
      Trace alike{trace.end, trace.hops, other.reply};
      // A model ends a loop at a silent hop if an earlier one looks the same.
      if (trace.end == End::kLoop && alike.hops.size() > other.hops.size()) {
        alike.hops.resize(other.hops.size());
      }
      return traces_match(alike, other);
    });
  });
}

std::optional<Header> flow_header(const Config& config) {
  for (const Header header : {Header::kL4Sport, Header::kL4Dport}) {
    const bool set = config.schema.find(header) || config.fixed.contains(header);
    if (!set && !flow_values(config, header).empty()) return header;
  }
  return std::nullopt;
}

std::size_t flows_needed(std::size_t branches, double risk) {
  const auto k = static_cast<double>(branches);
  return static_cast<std::size_t>(std::ceil(std::log(risk / k) / std::log((k - 1) / k)));
}

std::uint64_t flows_planned(double packets) {
  if (packets == 0) return 0;
  const auto varied =
      static_cast<std::size_t>(std::min(packets, static_cast<double>(most_varied(packets))));
  return std::max(varied * flows_needed(2, kPacketsBranchRisk), flows_needed(3, kChecksBranchRisk));
}

bool FlowSearch::Subject::is_open() const {
  const std::size_t branches = std::min(found.size() + 2, kMostBranches);
  return !lossy && tried < std::max(fewest, flows_needed(branches, kPacketsBranchRisk));
}

FlowSearch::FlowSearch(const Config& config, const Model& model, std::uint64_t seed)
    : model_(model),
      header_(flow_header(config).value_or(Header::kL4Sport)),
      values_(flow_values(config, header_)),
      random_(seed, kFlowStream) {
  if (const auto fixed = config.fixed.find(Header::kIpProto); fixed != config.fixed.end()) {
    fixed_protocol_ = fixed->second;
  } else if (config.schema.find(Header::kIcmpType) || config.fixed.contains(Header::kIcmpType)) {
    fixed_protocol_ = probes::kIcmp;
  }
}

bool FlowSearch::has_flows(const Packet& packet) const {
  const std::optional<FieldId> field = model_.schema.find(Header::kIpProto);
  return !lacks_field(header_, field ? packet[*field] : fixed_protocol_.value_or(probes::kUdp));
}

std::vector<Packet> FlowSearch::add(CheckPackets& packets) {
  const auto noted = [&](std::string_view note) {
    return std::ranges::count(model_.coverage.notes, note) > 0;
  };
  // Under a router's limit on ICMP each flow takes a second.
  const std::size_t most = noted(kLimitedRouterNote) ? 2 : most_varied(packets.size());
  const std::size_t fewest = noted(kLimitedHostNote) ? 0 : std::min(most, kFewestVaried);
  std::vector<Packet> candidates = packets.corners();
  for (std::size_t i = 0; i < kFlowCandidates && static_cast<double>(i) < packets.size(); ++i) {
    candidates.push_back(packets.sample(i));
  }
  const Spp unknown = packets_ending(model_, End::kUnknown);
  std::erase_if(candidates, [&](const Packet& packet) {
    return !has_flows(packet) || model_.spps->holds(unknown, packet);
  });

  std::vector<Packet> chosen;
  const auto choose_by = [&](std::size_t limit, const auto& key_of) {
    std::set<std::vector<Value>> seen;
    for (const Packet& packet : chosen) seen.insert(key_of(packet));
    for (const Packet& packet : candidates) {
      if (chosen.size() < limit && seen.insert(key_of(packet)).second) chosen.push_back(packet);
    }
  };
  const auto path = [&](const Packet& packet) {
    return places_on(model_.schema, predict(model_, packet));
  };
  choose_by(most, path);
  choose_by(most, [&](const Packet& packet) {
    std::vector<Value> route;
    for (FieldId field = 0; field < packet.size(); ++field) {
      const Header header = model_.schema.fields[field].header;
      if (is_place(header) || is_destination(header)) route.push_back(packet[field]);
    }
    return route;
  });
  choose_by(fewest, [](const Packet& packet) { return std::vector(packet.begin(), packet.end()); });

  for (const Packet& packet : chosen) {
    Subject& subject = subjects_[packet];
    if (subject.known.empty()) subject.known = predict(model_, packet);
    const std::size_t share = (flows_needed(3, kChecksBranchRisk) - 1) / chosen.size() + 1;
    subject.fewest = std::max(subject.fewest, share);
  }
  return chosen;
}

void FlowSearch::run(PacketTester& tester) {
  const auto open = [](const auto& entry) { return entry.second.is_open(); };
  while (std::ranges::any_of(subjects_, open)) {
    try_flow(tester, {{{header_, values_.draw(random_)}}});
  }
}

// Sends each packet until it takes a known path, or has kept to new ones for long enough.
FlowSearch::Surprises FlowSearch::surprises_of(PacketTester& tester, const Variation& variation) {
  Wire& wire = tester.wire();
  std::vector<Packet> packets;
  for (const auto& [packet, subject] : subjects_) {
    if (subject.is_open()) packets.push_back(packet);
  }
  const auto is_known = [&](const Packet& packet, OutcomeId id) {
    return are_among(traces_of(wire.schema(), tester.outcomes()[id], packet),
                     subjects_[packet].known);
  };
  Surprises surprises;
  for (std::size_t trial = 0; trial < kSurpriseTrials && !packets.empty(); ++trial) {
    wire.vary(variation);
    const std::vector<OutcomeId> ids = wire.send(packets);
    std::vector<Packet> again;
    std::vector<Packet> lost;
    for (std::size_t i = 0; i < ids.size(); ++i) {
      const Packet& packet = packets[i];
      if (is_known(packet, ids[i])) {
        surprises.erase(packet);
        ++subjects_[packet].tried;
        continue;
      }
      surprises[packet].trials.push_back(tester.outcomes()[ids[i]]);
      again.push_back(packet);
      if (has_drop(tester.outcomes()[ids[i]])) lost.push_back(packet);
    }
    packets = std::move(again);
    if (lost.empty()) continue;
    wire.vary({});
    const std::vector<OutcomeId> usual = wire.send(lost);
    for (std::size_t i = 0; i < lost.size(); ++i) {
      if (!is_known(lost[i], usual[i])) ++surprises[lost[i]].usual_lost;
    }
  }
  return surprises;
}

void FlowSearch::try_flow(PacketTester& tester, const Variation& variation) {
  Wire& wire = tester.wire();
  bool sorted_out = false;
  for (const auto& [packet, surprise] : surprises_of(tester, variation)) {
    Subject& subject = subjects_[packet];
    if (3 * surprise.usual_lost > kSurpriseTrials) {
      subject.lossy = true;
      continue;
    }
    OutcomeTable table;
    std::vector<OutcomeId> trials;
    trials.reserve(surprise.trials.size());
    for (const Outcome& outcome : surprise.trials) trials.push_back(table.intern(outcome));
    const Outcome& whole = table[summarise_trials(table, trials).outcome];
    std::vector<Trace> traces = traces_of(wire.schema(), whole, packet);
    subject.known.insert(subject.known.end(), traces.begin(), traces.end());
    if (has_drop(whole)) {
      if (!std::exchange(sorted_out, true)) wire.sort_out_silence();
      mark_held(wire.report().held, wire.schema(), traces);
    }
    subject.found.push_back({variation, std::move(traces)});
    ++subject.tried;
  }
}

bool FlowSearch::has_finished(const std::vector<Packet>& packets) const {
  return std::ranges::none_of(packets, [&](const Packet& packet) {
    return subjects_.at(packet).is_open() || subjects_.at(packet).lossy;
  });
}

void FlowSearch::count(const std::vector<Packet>& packets, CheckEvidence& evidence) const {
  for (const Packet& packet : packets) {
    const std::size_t tried = subjects_.at(packet).tried;
    if (tried == 1) continue;
    ++evidence.varied;
    evidence.flows += tried;
  }
}

std::vector<Trace> FlowSearch::new_traces() const {
  std::vector<Trace> traces;
  for (const auto& [packet, subject] : subjects_) {
    for (const Flow& flow : subject.found) {
      traces.insert(traces.end(), flow.traces.begin(), flow.traces.end());
    }
  }
  return traces;
}

std::vector<FlowSearch::Flow> FlowSearch::new_flows(const Packet& packet) const {
  const auto subject = subjects_.find(packet);
  return subject == subjects_.end() ? std::vector<Flow>() : subject->second.found;
}

}  // namespace nkprobe
