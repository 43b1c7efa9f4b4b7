#include "probes/frame_parser.hpp"

#include <algorithm>
#include <optional>

#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

constexpr int kMostLayers = 12;
constexpr std::uint8_t kGroupQueryType = 130;
constexpr std::uint8_t kNeighbourSolicitation = 135;
constexpr std::uint8_t kNeighbourAdvertisement = 136;
constexpr std::uint8_t kRedirectV6 = 137;

bool is_tag(Bytes bytes) {
  return bytes.size() >= kTagSize && load32(bytes.data()) == kTagMagic &&
         checksum_of(word_sum(bytes.data(), kTagSize)) == 0;
}

bool read_tag(Bytes bytes, ParsedFrame& out) {
  if (!is_tag(bytes)) return false;
  out.tag = {load32(&bytes[4]), load32(&bytes[8])};
  out.id_bits = 32;
  return true;
}

// For a probe whose protocol was rewritten, which moves the tag.
bool search_tag(Bytes bytes, ParsedFrame& out) {
  for (std::size_t at = 0; at + kTagSize <= bytes.size(); at += 2) {
    if (read_tag(bytes.subspan(at), out)) return true;
  }
  return false;
}

Bytes after(Bytes bytes, std::size_t size) { return bytes.subspan(std::min(size, bytes.size())); }

// Each of these returns what follows the header. A capture or a quotation may end early.
std::optional<Bytes> read_ipv4(Bytes packet, Headers& headers) {
  if (packet.size() < kIpv4Size) return std::nullopt;
  const std::size_t size = std::size_t{packet[0] & 0xfU} * 4;
  const std::size_t total = load16(&packet[2]);
  if (size < kIpv4Size || size > packet.size() || total < size) return std::nullopt;
  headers.dscp = packet[1] >> 2;
  headers.ttl = packet[8];
  headers.protocol = packet[9];
  headers.src = load_address(&packet[12], false);
  headers.dst = load_address(&packet[16], false);
  if ((load16(&packet[6]) & 0x1fff) != 0) return Bytes{};  // A later fragment.
  return packet.first(std::min(total, packet.size())).subspan(size);
}

std::optional<Bytes> read_ipv6(Bytes packet, Headers& headers) {
  if (packet.size() < kIpv6Size) return std::nullopt;
  headers.ipv6 = true;
  headers.dscp = (load16(packet.data()) >> 6) & 0x3f;
  headers.protocol = packet[6];
  headers.ttl = packet[7];
  headers.src = load_address(&packet[8], true);
  headers.dst = load_address(&packet[24], true);
  Bytes rest = packet.subspan(kIpv6Size);
  rest = rest.first(std::min<std::size_t>(load16(&packet[4]), rest.size()));
  // Skip extension headers, unless a probe bears their number.
  while (is_extension(headers.protocol) && rest.size() >= kExtensionSize) {
    const bool fragment = headers.protocol == 44;
    const Bytes next = after(rest, fragment ? kExtensionSize : (std::size_t{rest[1]} + 1) * 8);
    if (rest[0] == kNoNextHeader) return next;
    headers.protocol = rest[0];
    if (fragment && load16(&rest[2]) >> 3 != 0) return Bytes{};
    rest = next;
  }
  return rest;
}

std::optional<Bytes> read_ip(Bytes packet, Headers& headers) {
  if (packet.empty()) return std::nullopt;
  if (packet[0] >> 4 == 4) return read_ipv4(packet, headers);
  if (packet[0] >> 4 == 6) return read_ipv6(packet, headers);
  return std::nullopt;
}

Bytes read_transport(Bytes segment, Headers& headers) {
  if (is_icmp(headers.protocol)) {
    if (!segment.empty()) headers.icmp_type = segment[0];
    return after(segment, kIcmpSize);
  }
  if (!has_ports(headers.protocol)) return segment;
  if (segment.size() >= 4) {
    headers.sport = load16(segment.data());
    headers.dport = load16(&segment[2]);
  }
  if (headers.protocol == kUdp) return after(segment, kUdpSize);
  if (segment.size() < kTcpSize) return {};
  headers.tcp_flags = load16(&segment[12]) & 0xfff;
  return after(segment, std::max(kTcpSize, static_cast<std::size_t>(segment[12] >> 4) * 4));
}

std::optional<std::uint32_t> timestamp_in(Bytes options) {
  constexpr std::uint8_t kTimestampOption = 8;
  while (options.size() >= 10 && options[0] != 0) {
    if (options[0] == kTimestampOption) return load32(&options[2]);
    options = after(options, options[0] == 1 ? 1 : std::max<std::size_t>(options[1], 2));
  }
  return std::nullopt;
}

// The numbers that name a trial, or that a reply to the packet must have.
void read_numbers(Bytes packet, Bytes segment, const Headers& headers, ParsedFrame& out) {
  if (!headers.ipv6) out.ip_id = load16(&packet[4]);
  if (segment.size() < 8) return;
  if (is_icmp(headers.protocol)) out.echo_id = load16(&segment[4]);
  if (headers.protocol != kTcp) return;
  out.sequence = load32(&segment[4]);
  if (segment.size() < kTcpSize) return;
  out.acknowledged = load32(&segment[8]);
  out.window = load16(&segment[14]);
  const std::size_t size = std::min(segment.size(), static_cast<std::size_t>(segment[12] >> 4) * 4);
  out.timestamp = timestamp_in(after(segment.first(size), kTcpSize));
}

void read_sequence(std::uint32_t sequence, ParsedFrame& out) {
  out.tag.id = id_in_sequence(sequence);
  out.id_bits = kSequenceIdBits;
}

FrameKind read_quotation(Bytes packet, FrameKind kind, ParsedFrame& out) {
  const std::optional<Bytes> segment = read_ip(packet, out.quoted);
  if (!segment) return FrameKind::kMalformed;
  read_numbers(packet, *segment, out.quoted, out);
  if (read_tag(read_transport(*segment, out.quoted), out)) return kind;
  const bool tcp = out.quoted.protocol == kTcp && segment->size() >= 8;
  if (tcp && (out.quoted.ipv6 || has_syn_mark(out.sequence))) {
    read_sequence(out.sequence, out);
  } else if (!out.quoted.ipv6) {
    out.tag.id = out.ip_id;
    out.id_bits = 16;
  }
  return kind;
}

FrameKind read_discovery(Bytes body, ParsedFrame& out) {
  if (body.size() < 16) return FrameKind::kMalformed;
  out.subject = load_address(body.data(), true);
  out.subject_mac = out.headers.eth_src;
  for (Bytes option = body.subspan(16); option.size() >= 8 && option[1] != 0;
       option = after(option, std::size_t{option[1]} * 8)) {
    if (option[0] == 2) out.subject_mac = load<6>(&option[2]);
  }
  return out.headers.icmp_type == kNeighbourSolicitation ? FrameKind::kSolicitation
                                                         : FrameKind::kAdvertisement;
}

ReplyKind unreachable_kind(bool ipv6, std::uint8_t code) {
  if (ipv6) {
    if (code == 1 || code == 5 || code == 6) return ReplyKind::kProhibited;
    if (code == 3) return ReplyKind::kHostUnreachable;
    return code == 4 ? ReplyKind::kPortUnreachable : ReplyKind::kUnreachable;
  }
  if (code == 9 || code == 10 || code == 13) return ReplyKind::kProhibited;
  if (code == 1) return ReplyKind::kHostUnreachable;
  return code == 2 || code == 3 ? ReplyKind::kPortUnreachable : ReplyKind::kUnreachable;
}

FrameKind read_icmp(Bytes message, ParsedFrame& out) {
  const std::uint8_t type = out.headers.icmp_type;
  const Bytes body = after(message, kIcmpSize);
  const bool ipv6 = out.headers.protocol == kIcmpv6;
  if (type == (ipv6 ? 1 : 3) && !body.empty()) out.reply = unreachable_kind(ipv6, message[1]);
  if (out.headers.protocol == kIcmp) {
    if (type == 11) return read_quotation(body, FrameKind::kTimeExceeded, out);
    if (type == 3) return read_quotation(body, FrameKind::kUnreachable, out);
    out.redirect = type == 5 && !body.empty();
    if (out.redirect) out.subject = load_address(&message[4], false);
    const bool error = type == 4 || type == 5 || type == 12;
    return error ? read_quotation(body, FrameKind::kOtherError, out) : FrameKind::kUntagged;
  }
  if (type == 3) return read_quotation(body, FrameKind::kTimeExceeded, out);
  if (type == 1) return read_quotation(body, FrameKind::kUnreachable, out);
  if (type < 128) return read_quotation(body, FrameKind::kOtherError, out);
  if (type == kNeighbourSolicitation || type == kNeighbourAdvertisement) {
    return read_discovery(body, out);
  }
  if (type == kGroupQueryType) return FrameKind::kGroupQuery;
  if (type != kRedirectV6) return FrameKind::kUntagged;
  out.redirect = body.size() >= 32;
  if (out.redirect) {
    out.subject = load_address(body.data(), true);
    out.quoted.dst = load_address(&body[16], true);
  }
  search_tag(body, out);
  return FrameKind::kOtherError;
}

FrameKind read_tcp(ParsedFrame& out) {
  const std::uint16_t flags = out.headers.tcp_flags;
  const bool acknowledges = (flags & kTcpAck) != 0;
  if (is_syn(out.headers)) {
    if (out.timestamp && has_syn_mark(out.sequence) && out.window == kSynWindow) {
      read_sequence(out.sequence, out);
      out.tag.run = *out.timestamp - out.tag.id;
      return FrameKind::kTagged;
    }
    if (!acknowledges || out.window == kSynWindow) return FrameKind::kSyn;
  } else if ((flags & kTcpRst) == 0) {
    return FrameKind::kUntagged;
  }
  read_sequence(acknowledges ? out.acknowledged : out.sequence, out);
  out.reply = (flags & kTcpRst) != 0 ? ReplyKind::kReset : ReplyKind::kAccepted;
  return FrameKind::kTcpAnswer;
}

FrameKind read_layers(Layer layer, int depth, ParsedFrame& out);

// Whether the segment is a tunnel's, with a packet in it that may matter. If so, `out` is that one.
bool read_tunnel(Bytes segment, int depth, ParsedFrame& out) {
  const std::optional<Layer> layer = inside_tunnel(out.headers.protocol, segment);
  if (!layer) return false;
  ParsedFrame inner{.headers = {.eth_src = out.headers.eth_src,
                                .eth_dst = out.headers.eth_dst,
                                .vlan = out.headers.vlan},
                    .wrappers = out.wrappers,
                    .outer_ttl = out.outer_ttl != 0 ? out.outer_ttl : out.headers.ttl};
  inner.kind = read_layers(*layer, depth + 1, inner);
  if (inner.kind <= FrameKind::kUntagged) return false;
  out = inner;
  return true;
}

FrameKind read_packet(Bytes packet, int depth, ParsedFrame& out) {
  const std::optional<Bytes> segment = read_ip(packet, out.headers);
  if (!segment) return FrameKind::kMalformed;
  const Bytes payload = read_transport(*segment, out.headers);
  read_numbers(packet, *segment, out.headers, out);
  // First, because a probe may itself have the type of an ICMP error or the port of a tunnel.
  if (read_tag(payload, out)) return FrameKind::kTagged;
  if (is_icmp(out.headers.protocol)) return read_icmp(*segment, out);
  if (read_tunnel(*segment, depth, out)) return out.kind;
  if (search_tag(*segment, out)) return FrameKind::kTagged;
  out.encrypted = is_encrypted(out.headers.protocol, *segment);
  return out.headers.protocol == kTcp ? read_tcp(out) : FrameKind::kUntagged;
}

FrameKind read_arp(Bytes arp, ParsedFrame& out) {
  constexpr std::uint64_t kIpv4OverEthernet = 0x0001'0800'0604;
  if (arp.size() < 28 || load<6>(arp.data()) != kIpv4OverEthernet) return FrameKind::kMalformed;
  const std::uint16_t operation = load16(&arp[6]);
  if (operation != 1 && operation != 2) return FrameKind::kNotIp;
  out.headers.src = load_address(&arp[14], false);
  out.subject = operation == 1 ? load_address(&arp[24], false) : out.headers.src;
  out.subject_mac = load<6>(&arp[8]);
  return operation == 1 ? FrameKind::kSolicitation : FrameKind::kAdvertisement;
}

FrameKind read_layers(Layer layer, int depth, ParsedFrame& out) {
  for (; depth < kMostLayers; ++depth) {
    out.wrappers |= layer.wrappers;
    if (layer.type == kEtherIpv4 || layer.type == kEtherIpv6)
      return read_packet(layer.bytes, depth, out);
    if (layer.type == kEtherArp) return read_arp(layer.bytes, out);
    const std::optional<Layer> under = under_link_layer(layer);
    out.encrypted = !under && layer.type == kEtherMacsec;
    if (!under) return FrameKind::kNotIp;
    if (under->wrappers == kMpls && out.outer_ttl == 0) out.outer_ttl = layer.bytes[3];
    layer = *under;
  }
  return FrameKind::kMalformed;
}

}  // namespace

std::int16_t outer_vlan(Bytes frame) {
  if (frame.size() < kEthernetSize + kVlanSize || !is_vlan_type(load16(&frame[kMacsSize]))) {
    return kNoVlan;
  }
  return static_cast<std::int16_t>(load16(&frame[kEthernetSize]) & 0xfff);
}

ParsedFrame parse_frame(Bytes frame, bool trunk) {
  ParsedFrame out;
  if (frame.size() < kEthernetSize) return out;
  out.headers.eth_dst = load<6>(frame.data());
  out.headers.eth_src = load<6>(&frame[6]);
  Bytes rest = frame.subspan(kMacsSize);
  for (int depth = 0; is_vlan_type(load16(rest.data())); ++depth) {
    if (rest.size() < kVlanSize + 2) return out;
    if (depth == (trunk ? 1 : 0)) {
      out.headers.vlan = static_cast<std::int16_t>(load16(&rest[2]) & 0xfff);
    } else if (depth > 0) {
      out.wrappers = kStackedVlans;
    }
    rest = rest.subspan(kVlanSize);
  }
  out.kind = read_layers({load16(rest.data()), rest.subspan(2)}, 0, out);
  return out;
}

ParsedFrame parse_ip_packet(Bytes packet) {
  ParsedFrame out;
  out.kind = read_packet(packet, 0, out);
  return out;
}

}  // namespace nkprobe::probes
