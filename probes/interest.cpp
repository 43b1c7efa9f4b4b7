#include "probes/interest.hpp"

#include <algorithm>

#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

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

// A firewall may change any of a SYN's marks, and NAT its flow. This must take every SYN that
// TrialLog::match would.
bool may_be_our_syn(const Interest& interest, const ParsedFrame& syn) {
  const Likeness seen = likeness_of(interest, syn.headers);
  const auto alike = std::ranges::count(
      std::array{seen.source, seen.destination, seen.source_port, seen.destination_port}, true);
  if (syn.kind == FrameKind::kTagged) return alike >= 2;
  const auto stamped_by = [&](Address run) {
    return syn.timestamp && *syn.timestamp - static_cast<std::uint32_t>(run) <= kSequenceIdMask;
  };
  return alike >= 3 || syn.window == kSynWindow || has_syn_mark(syn.sequence) ||
         std::ranges::any_of(interest.parts[Interest::kRuns].prefixes, stamped_by);
}

bool shows_run(const ParsedFrame& frame) {
  return frame.kind == FrameKind::kTagged || frame.id_bits == 32;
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
  bool grew = shows_run(frame) && parts[kRuns].add(frame.tag.run);
  grew |= parts[kSources].add(headers.src);
  grew |= parts[kDestinations].add(headers.dst);
  grew |= parts[kSourcePorts].add(headers.sport);
  grew |= parts[kDestinationPorts].add(headers.dport);
  return grew;
}

bool Interest::covers(const ParsedFrame& captured) const {
  const Headers& headers = captured.headers;
  if (shows_run(captured) && parts[kRuns].holds(captured.tag.run)) return true;
  switch (captured.kind) {
    case FrameKind::kMalformed:
    case FrameKind::kNotIp:
      return false;
    case FrameKind::kTagged:
    case FrameKind::kSyn:
      return is_syn(headers) && may_be_our_syn(*this, captured);
    case FrameKind::kUntagged:
      return headers.protocol == kUdp && may_answer(*this, headers);
    case FrameKind::kTcpAnswer:
      return may_answer(*this, headers) || (is_syn(headers) && may_be_our_syn(*this, captured));
    case FrameKind::kTimeExceeded:
    case FrameKind::kUnreachable:
    case FrameKind::kOtherError:
      return may_quote(*this, captured) ||
             (captured.redirect && parts[kDestinations].holds(captured.quoted.dst));
    default:
      return true;
  }
}

}  // namespace nkprobe::probes
