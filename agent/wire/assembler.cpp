#include "agent/wire/assembler.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostShapes = 100'000;
constexpr std::size_t kMostPaths = 20'000;

template <typename Number>
void append_number(std::string& text, Number number) {
  text.append(reinterpret_cast<const char*>(&number), sizeof number);
}

// A quotation shows nothing of the link, and may end before TCP's flags.
probes::Headers as_quoted(probes::Headers quoted, const probes::Headers& sent) {
  quoted.eth_src = sent.eth_src;
  quoted.eth_dst = sent.eth_dst;
  quoted.vlan = sent.vlan;
  quoted.tcp_flags = sent.tcp_flags;
  quoted.ttl = sent.ttl;
  return quoted;
}

}  // namespace

Assembler::Assembler(const Config& config, const Framing& framing, OutcomeTable& outcomes)
    : config_(config),
      framing_(framing),
      outcomes_(outcomes),
      schema_(config.schema),
      feeders_(config) {}

// The points in order, and at each how the frame differs from the one that was sent.
void Assembler::describe_shape(const probes::Probe& probe,
                               std::span<const probes::Sighting> sightings) {
  const probes::Headers& sent = probe.headers;
  shape_.clear();
  append_number(shape_, probe.port);
  for (const probes::Sighting& sighting : sightings) {
    if (sighting.kind != probes::SightingKind::kCopy) continue;
    const probes::Headers& seen = sighting.headers;
    append_number(shape_, sighting.point);
    const auto compare = [&](auto member, bool present = true) {
      const bool changed = present && seen.*member != sent.*member;
      shape_ += changed ? '!' : '=';
      if (changed) append_number(shape_, seen.*member);
    };
    using probes::Headers;
    compare(&Headers::src);
    compare(&Headers::dst);
    compare(&Headers::eth_src);
    compare(&Headers::eth_dst);
    compare(&Headers::vlan);
    compare(&Headers::protocol);
    compare(&Headers::dscp);
    compare(&Headers::sport, probes::has_ports(seen.protocol));
    compare(&Headers::dport, probes::has_ports(seen.protocol));
    compare(&Headers::tcp_flags, seen.protocol == probes::kTcp);
    compare(&Headers::icmp_type, probes::is_icmp(seen.protocol));
    compare(&Headers::ttl, seen.ttl > sent.ttl);
    shape_ += static_cast<char>(sent.ttl - seen.ttl);
  }
}

OutcomeId Assembler::assemble(const probes::Probe& probe,
                              std::span<const probes::Sighting> sightings) {
  if (sightings.empty()) return kSilence;
  describe_shape(probe, sightings);
  if (const auto known = by_shape_.find(shape_); known != by_shape_.end()) return known->second;
  if (feeders_.narrow(probe.port, sightings) || by_shape_.size() > kMostShapes) by_shape_.clear();

  const Lineage lineage = trace_lineage(config_, feeders_, probe, sightings);
  Outcome outcome;
  Path path;
  follow(lineage, 0, framing_.packet_of(probe), path, outcome);
  guessed_ = guessed_ || (lineage.guessed && outcome.paths.size() > 1);
  return by_shape_[shape_] = outcomes_.intern(std::move(outcome));
}

void Assembler::follow(const Lineage& lineage, std::size_t at, const Packet& sent, Path& path,
                       Outcome& outcome) {
  if (outcome.paths.size() > kMostPaths) {
    throw Inconclusive(fmt::format("copies of the packet {} take more than {} paths, in a storm",
                                   schema_.format(sent), kMostPaths));
  }
  if (lineage.stops[at].next.empty()) outcome.paths.push_back({path.hops, End::kDropped});
  for (const std::size_t index : lineage.stops[at].next) {
    const Stopover& stop = lineage.stops[index];
    const Attachment& place = attachment_at(config_, stop.point);
    Rewrite hop = hop_of(sent, lineage.stops[0].headers, {place.sw, place.pt}, stop.headers);
    const bool repeats = std::ranges::find(path.hops, hop) != path.hops.end();
    path.hops.push_back(std::move(hop));
    if (stop.point < config_.ports.size()) {
      outcome.paths.push_back({path.hops, End::kDelivered});
    } else if (repeats) {
      outcome.paths.push_back({path.hops, End::kLoop});
    } else {
      follow(lineage, index, sent, path, outcome);
    }
    path.hops.pop_back();
  }
}

Rewrite Assembler::hop_of(const Packet& sent, const probes::Headers& as_sent, HopName place,
                          const probes::Headers& seen) {
  for (const Header header : kFrameHeaders) {
    if (has_header(seen, header) && header_value(seen, header) != header_value(as_sent, header) &&
        !schema_.find(header)) {
      unmodelled_.insert(header);
    }
  }
  return rewrite_between(schema_, sent, framing_.seen_at(sent, place.sw, place.pt, seen));
}

HopName Assembler::name_of(probes::Address router) {
  const auto named =
      config_.names.find(config_.ipv6 ? ipv6_value(router) : static_cast<Value>(router));
  if (named != config_.names.end()) return named->second;
  return {schema_.switches.add(probes::format_address(router, config_.ipv6))};
}

OutcomeId Assembler::assemble(const probes::Probe& probe, const probes::Route& route) {
  const Packet sent = framing_.packet_of(probe);
  probes::Headers last = probe.headers;
  Path path;
  for (const std::optional<probes::Sighting>& reply : route.hops) {
    if (reply) last = as_quoted(reply->headers, probe.headers);
    Rewrite hop =
        hop_of(sent, probe.headers, reply ? name_of(reply->from) : HopName{kUnknownSwitch}, last);
    // The packet as sent already stands for its arrival at the first router.
    const HopName entry{config_.ports[probe.port].sw, reply ? name_of(reply->from).pt : 0};
    if (&reply == route.hops.data() && hop == hop_of(sent, probe.headers, entry, probe.headers)) {
      continue;
    }
    const bool repeats = reply && std::ranges::find(path.hops, hop) != path.hops.end();
    path.hops.push_back(std::move(hop));
    if (repeats && route.loops) return outcomes_.intern({{{path.hops, End::kLoop}}});
  }
  if (route.loops) {
    // It circles among routers that do not answer, or beyond max_ttl.
    const Rewrite unknown = hop_of(sent, probe.headers, {kUnknownSwitch}, last);
    if (std::ranges::find(path.hops, unknown) == path.hops.end()) path.hops.push_back(unknown);
    path.hops.push_back(unknown);
    path.end = End::kLoop;
  }

  Outcome outcome;
  const auto deliver = [&](HopName place, const probes::Headers& seen) {
    outcome.paths.push_back({path.hops, End::kDelivered});
    outcome.paths.back().hops.push_back(hop_of(sent, probe.headers, place, seen));
  };
  for (const probes::Sighting& exit : route.exits) {
    deliver({config_.ports[exit.point].sw, config_.ports[exit.point].pt}, exit.headers);
  }
  if (route.exits.empty() && route.answered) deliver({schema_.switches.add("destination")}, last);
  if (outcome.paths.empty()) outcome.paths.push_back(std::move(path));
  return outcomes_.intern(std::move(outcome));
}

std::vector<std::string> Assembler::unmodelled_changes() const {
  std::vector<std::string> names;
  for (const Header header : unmodelled_) names.emplace_back(header_name(header));
  return names;
}

}  // namespace nkprobe
