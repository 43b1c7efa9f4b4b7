#include "probes/interest.hpp"

#include <algorithm>

namespace nkprobe::probes {
namespace {

constexpr std::uint8_t kMulticastQuery = 130;

// Which parts of a packet are as some probe had them.
struct Likeness {
  bool source = false;
  bool destination = false;
  bool source_port = false;
  bool destination_port = false;
};

Likeness likeness_of(const Interest& interest, const Headers& packet) {
  return {interest.parts[Interest::kSources].holds(packet.src),
          interest.parts[Interest::kDestinations].holds(packet.dst),
          interest.parts[Interest::kSourcePorts].holds(packet.sport),
          interest.parts[Interest::kDestinationPorts].holds(packet.dport)};
}

// A destination may answer from another address, or from another port.
bool may_answer(const Interest& interest, const Headers& reply) {
  const Likeness asked = likeness_of(
      interest, {.src = reply.dst, .dst = reply.src, .sport = reply.dport, .dport = reply.sport});
  return asked.source && asked.source_port && (asked.destination || asked.destination_port);
}

bool may_quote(const Interest& interest, const ParsedFrame& error) {
  const Likeness quoted = likeness_of(interest, error.quoted);
  return interest.parts[Interest::kSources].holds(error.headers.dst) &&
         (quoted.destination || (quoted.source_port && quoted.destination_port));
}

// A firewall may have erased every mark of a SYN, and NAT rewritten one of its ends.
bool may_be_our_syn(const Interest& interest, const ParsedFrame& syn) {
  const Likeness seen = likeness_of(interest, syn.headers);
  return syn.kind == FrameKind::kTagged || (syn.id_bits > 0 && syn.kind != FrameKind::kTcpAnswer) ||
         ((seen.source || seen.destination) && (seen.source_port || seen.destination_port));
}

}  // namespace

bool PrefixCover::holds(Address value) const {
  return std::ranges::find(prefixes, value & mask) != prefixes.end();
}

bool PrefixCover::add(Address value) {
  if (holds(value)) return false;
  prefixes.push_back(value & mask);
  while (prefixes.size() > kMostPrefixes) {
    mask <<= 4;  // Several bits at a time, so that few changes reach any size.
    for (Address& prefix : prefixes) prefix &= mask;
    std::ranges::sort(prefixes);
    prefixes.erase(std::unique(prefixes.begin(), prefixes.end()), prefixes.end());
  }
  return true;
}

bool Interest::widen_for(Bytes sent) {
  const ParsedFrame frame = parse_frame(sent);
  const Headers& headers = frame.headers;
  if (frame.id_bits == 0 && !has_ports(headers.protocol)) return false;
  if (frame.kind == FrameKind::kNotIp || frame.kind == FrameKind::kMalformed) return false;
  bool grew = frame.id_bits == 32 && parts[kRuns].add(frame.tag.run);
  grew |= parts[kSources].add(headers.src);
  grew |= parts[kDestinations].add(headers.dst);
  grew |= parts[kSourcePorts].add(headers.sport);
  grew |= parts[kDestinationPorts].add(headers.dport);
  return grew;
}

bool Interest::covers(const ParsedFrame& captured) const {
  const Headers& headers = captured.headers;
  if (captured.id_bits == 32 && parts[kRuns].holds(captured.tag.run)) return true;
  const bool syn = headers.protocol == kTcp && (headers.tcp_flags & kTcpSyn) != 0;
  if (syn && may_be_our_syn(*this, captured)) return true;
  switch (captured.kind) {
    case FrameKind::kMalformed:
    case FrameKind::kNotIp:
    case FrameKind::kTagged:
      return false;
    case FrameKind::kUntagged:
      return (headers.protocol == kUdp && may_answer(*this, headers)) ||
             (headers.protocol == kIcmpv6 && headers.icmp_type == kMulticastQuery);
    case FrameKind::kTcpAnswer:
      return may_answer(*this, headers);
    case FrameKind::kTimeExceeded:
    case FrameKind::kUnreachable:
    case FrameKind::kOtherError:
      return may_quote(*this, captured);
    default:
      return true;
  }
}

}  // namespace nkprobe::probes
