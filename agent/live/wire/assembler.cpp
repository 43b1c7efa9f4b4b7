#include "agent/live/wire/assembler.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/live/wire/hop_order.hpp"
#include "agent/model/frame_fields.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostShapes = 100'000;
constexpr std::size_t kMostPaths = 20'000;

template <typename Number>
void append_number(std::string& text, Number number) {
  text.append(reinterpret_cast<const char*>(&number), sizeof number);
}

// A connection that was accepted says more than a refusal from elsewhere on a flooded LAN.
probes::ReplyKind reply_among(std::span<const probes::Sighting> sightings) {
  probes::ReplyKind reply = probes::ReplyKind::kNone;
  for (const probes::Sighting& sighting : sightings) {
    if (sighting.reply == probes::ReplyKind::kNone) continue;
    if (reply == probes::ReplyKind::kNone || sighting.reply < reply) reply = sighting.reply;
  }
  return reply;
}

}  // namespace

Assembler::Assembler(const Config& config, const Framing& framing, OutcomeTable& outcomes)
    : config_(config),
      framing_(framing),
      outcomes_(outcomes),
      schema_(config.schema),
      feeders_(config) {}

// The points in order, and at each how the frame differs from the one that was sent.
void Assembler::describe_shape(const probes::Probe& probe, probes::ReplyKind reply) {
  const probes::Headers& sent = probe.headers;
  shape_.clear();
  append_number(shape_, probe.port);
  append_number(shape_, reply);
  for (const probes::Sighting& sighting : copies_) {
    append_number(shape_, sighting.outer_ttl);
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

void Assembler::take_copies(const probes::Probe& probe,
                            std::span<const probes::Sighting> sightings) {
  copies_.clear();
  for (const probes::Sighting& sighting : sightings) {
    if (sighting.kind != probes::SightingKind::kCopy) continue;
    copies_.push_back(sighting);
    wrappers_ |= sighting.wrappers;
  }
  if (copies_.size() < 2) return;
  order_hops(probe.headers, copies_);
  // Two copies can reach one port by paths of different lengths.
  if (const auto port = returning_port(copies_, config_.ports.size(), 3)) returning_.insert(*port);
  const auto left = std::ranges::find_if(
      copies_, [&](const probes::Sighting& copy) { return returning_.contains(copy.point); });
  if (left == copies_.end()) return;
  const int ttl = left->headers.ttl;
  std::erase_if(copies_, [&](const probes::Sighting& copy) { return copy.headers.ttl < ttl; });
}

// What a host says beyond the port that a copy left by is no part of the target. Otherwise the
// reply is about the copy that got furthest.
void Assembler::add_reply(const probes::Probe& probe, probes::ReplyKind reply, Outcome& outcome) {
  if (std::ranges::any_of(outcome.paths,
                          [](const Path& path) { return path.end != End::kDropped; }))
    return;
  Path& path = *std::ranges::max_element(outcome.paths, {},
                                         [](const Path& each) { return each.hops.size(); });
  if (reply != probes::ReplyKind::kAccepted) {
    path.reply = reply == probes::ReplyKind::kReset        ? Reply::kTcpReset
                 : reply == probes::ReplyKind::kProhibited ? Reply::kIcmpProhibited
                                                           : Reply::kIcmpUnreachable;
    return;
  }
  const Packet sent = framing_.packet_of(probe);
  Packet arrived = path.hops.empty() ? sent : rewritten(sent, path.hops.back());
  arrived[schema_.field_named("sw")] = add_switch(std::string(kDestination));
  arrived[schema_.field_named("pt")] = kUnknownPort;
  path.hops.push_back(rewrite_between(schema_, sent, arrived));
  path.end = End::kDelivered;
}

OutcomeId Assembler::assemble(const probes::Probe& probe,
                              std::span<const probes::Sighting> sightings) {
  if (sightings.empty()) return kSilence;
  take_copies(probe, sightings);
  const probes::ReplyKind reply = reply_among(sightings);
  describe_shape(probe, reply);
  if (const auto known = by_shape_.find(shape_); known != by_shape_.end()) return known->second;
  if (feeders_.narrow(probe.port, copies_) || by_shape_.size() > kMostShapes) by_shape_.clear();

  const HopGraph graph = build_hop_graph(config_, feeders_, probe, copies_);
  Outcome outcome;
  Path path;
  follow(graph, 0, framing_.packet_of(probe), path, outcome);
  if (reply != probes::ReplyKind::kNone) add_reply(probe, reply, outcome);
  guessed_ = guessed_ || (graph.guessed && outcome.paths.size() > 1);
  return by_shape_[shape_] = outcomes_.intern(std::move(outcome));
}

void Assembler::follow(const HopGraph& graph, std::size_t at, const Packet& sent, Path& path,
                       Outcome& outcome) {
  if (outcome.paths.size() > kMostPaths) {
    throw Inconclusive(fmt::format("copies of the packet {} take more than {} paths, in a storm",
                                   schema_.format(sent), kMostPaths));
  }
  if (graph.stops[at].next.empty()) outcome.paths.push_back({path.hops, End::kDropped});
  for (const std::size_t index : graph.stops[at].next) {
    const Arrival& stop = graph.stops[index];
    const Attachment& place = attachment_at(config_, stop.point);
    Rewrite hop = hop_of(sent, graph.stops[0].headers, {place.sw, place.pt}, stop.headers);
    const bool repeats = std::ranges::find(path.hops, hop) != path.hops.end();
    path.hops.push_back(std::move(hop));
    if (stop.point < config_.ports.size()) {
      outcome.paths.push_back({path.hops, End::kDelivered});
    } else if (repeats) {
      outcome.paths.push_back({path.hops, End::kLoop});
    } else {
      follow(graph, index, sent, path, outcome);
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

Value Assembler::add_switch(const std::string& name) { return schema_.switches.add(name); }

std::vector<std::string> Assembler::unmodelled_changes() const {
  std::vector<std::string> names = probes::wrapper_names(wrappers_);
  for (const Header header : unmodelled_) names.emplace_back(header_name(header));
  return names;
}

}  // namespace nkprobe
