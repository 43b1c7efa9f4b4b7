#include "agent/live/wire/round_trips.hpp"

#include <algorithm>

namespace nkprobe {

std::optional<probes::Probe> reply_to(const probes::Sighting& arrival, const probes::Headers& own) {
  const probes::Headers& arrived = arrival.headers;
  probes::Probe reply{
      .headers = probes::reversed(arrived), .port = arrival.point, .fleeting = true};
  reply.headers.eth_src = own.eth_src;
  reply.headers.ttl = probes::Headers{}.ttl;
  if (probes::is_icmp(arrived.protocol)) {
    if (arrived.icmp_type != probes::echo_request(arrived.ipv6)) return std::nullopt;
    reply.headers.icmp_type = probes::echo_reply(arrived.ipv6);
    reply.extras.echo_id = arrival.echo_id;
  } else if (arrived.protocol == probes::kTcp) {
    if ((arrived.tcp_flags & probes::kTcpRst) != 0) return std::nullopt;
    reply.headers.tcp_flags = probes::kTcpAck | (arrived.tcp_flags & probes::kTcpSyn);
    reply.extras.acknowledged = arrival.sequence + 1;
  }
  if (arrival.wrappers != 0) return std::nullopt;  // We are no end of that tunnel.
  return reply;
}

bool came_back(const probes::Probe& sent, std::span<const probes::Sighting> of_reply) {
  return std::ranges::any_of(of_reply, [&](const probes::Sighting& sighting) {
    const probes::Headers& asked = sent.headers;
    const probes::Headers& seen = sighting.headers;
    if (sighting.kind != probes::SightingKind::kCopy || sighting.point != sent.port) return false;
    if (seen.protocol != asked.protocol || seen.src != asked.dst || seen.dst != asked.src)
      return false;
    if (probes::is_icmp(asked.protocol)) return sighting.echo_id == sent.extras.echo_id;
    return !probes::has_ports(asked.protocol) ||
           (seen.sport == asked.dport && seen.dport == asked.sport);
  });
}

bool host_answered(const probes::Probe& sent, std::span<const probes::Sighting> of_probe) {
  return std::ranges::any_of(of_probe, [&](const probes::Sighting& sighting) {
    return sighting.kind == probes::SightingKind::kAnswer && sighting.point == sent.port &&
           sighting.from == sent.headers.dst;
  });
}

}  // namespace nkprobe
