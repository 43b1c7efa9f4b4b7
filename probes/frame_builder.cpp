#include "probes/frame_builder.hpp"

#include <fmt/core.h>
#include <tins/icmp.h>
#include <tins/ip.h>
#include <tins/ipv6.h>
#include <tins/rawpdu.h>
#include <tins/tcp.h>
#include <tins/udp.h>

#include <algorithm>

#include "probes/errors.hpp"
#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

constexpr std::size_t kTimestampAt = kTcpSize + 8;

// The options of a Linux client, in its order.
Tins::TCP client_syn(bool ipv6) {
  Tins::TCP tcp;
  tcp.window(kSynWindow);
  tcp.mss(ipv6 ? 1440 : 1460);
  tcp.sack_permitted();
  tcp.timestamp(0, 0);
  tcp.add_option(Tins::TCP::option(Tins::TCP::NOP));
  tcp.winscale(7);
  return tcp;
}

std::vector<std::uint8_t> serialise_in_ip(bool ipv6, const Tins::PDU& inner) {
  if (ipv6) return (Tins::IPv6() / inner).serialize();
  // libtins would look up a host address to replace a source of 0.0.0.0.
  Tins::IP ip("192.0.2.1", "192.0.2.2");
  ip.flags(Tins::IP::DONT_FRAGMENT);
  return (ip / inner).serialize();
}

// Both return the sum of the addresses, for the transport's checksum.
std::uint32_t patch_ipv4(std::uint8_t* ip, std::size_t size, const Headers& headers, Tag tag,
                         Extras::Fragment fragment) {
  constexpr std::array<std::uint16_t, 3> kFragmentBits{0x4000, 0, 0x2000};
  ip[1] = static_cast<std::uint8_t>(headers.dscp << 2);
  store<2>(ip + 2, size);
  store<2>(ip + 4, tag.id);  // All that a short quotation keeps of the tag.
  store<2>(ip + 6, kFragmentBits[static_cast<std::size_t>(fragment)]);
  ip[8] = headers.ttl;
  ip[9] = headers.protocol;
  store<2>(ip + 10, 0);
  store_address(ip + 12, headers.src, false);
  store_address(ip + 16, headers.dst, false);
  store<2>(ip + 10, checksum_of(word_sum(ip, kIpv4Size)));
  return word_sum(ip + 12, 8);
}

std::uint32_t patch_ipv6(std::uint8_t* ip, std::size_t size, const Headers& headers) {
  store<2>(ip, 0x6000U | unsigned{headers.dscp} << 6);
  store<2>(ip + 4, size - kIpv6Size);
  ip[6] = headers.protocol;
  ip[7] = headers.ttl;
  store_address(ip + 8, headers.src, true);
  store_address(ip + 24, headers.dst, true);
  return word_sum(ip + 8, 32);
}

void patch_extension(std::uint8_t* header, std::uint8_t protocol, Tag tag) {
  constexpr std::uint16_t kPaddingOption = 0x0104;
  constexpr std::uint8_t kExperimentalRouting = 253;
  header[0] = kNoNextHeader;
  if (protocol == 43) {
    header[2] = kExperimentalRouting;  // With no segments left, so that it is ignored.
  } else if (protocol == 44) {
    store<4>(header + 4, tag.id);  // The only fragment of its packet.
  } else {
    store<2>(header + 2, kPaddingOption);
  }
}

void patch_tcp(std::uint8_t* tcp, const Headers& headers, Tag tag, const Extras& extras) {
  const std::uint32_t sequence = sequence_of(tag.id) | (is_syn(headers) ? kSynMark : 0);
  store<4>(tcp + 4, sequence);
  if ((headers.tcp_flags & kTcpAck) != 0) {
    store<4>(tcp + 8, extras.acknowledged != 0 ? extras.acknowledged : sequence);
  }
  store<2>(tcp + 12, (load16(tcp + 12) & 0xf000U) | (headers.tcp_flags & 0xfffU));
  if (is_syn(headers)) store<4>(tcp + kTimestampAt, tag.run + (tag.id & kSequenceIdMask));
}

// Returns where the checksum goes.
std::uint8_t* patch_transport(std::uint8_t* transport, std::size_t size, const Headers& headers,
                              Tag tag, const Extras& extras) {
  if (is_icmp(headers.protocol)) {
    transport[0] = headers.icmp_type;
    store<2>(transport + 4, extras.echo_id);
    return transport + 2;
  }
  store<2>(transport, headers.sport);
  store<2>(transport + 2, headers.dport);
  if (headers.protocol == kUdp) {
    store<2>(transport + 4, size);
    return transport + 6;
  }
  patch_tcp(transport, headers, tag, extras);
  return transport + 16;
}

// Appends the frame up to the end of its IP header, and gives what follows that and the sum of the
// addresses.
std::pair<std::uint8_t*, std::uint32_t> append_ip(const Headers& headers, Tag tag,
                                                  std::int16_t trunk, Bytes packet,
                                                  Extras::Fragment fragment, FrameBatch& out) {
  std::uint8_t* ip =
      append_ethernet(headers, trunk, headers.ipv6 ? kEtherIpv6 : kEtherIpv4, packet, out);
  if (headers.ipv6) return {ip + kIpv6Size, patch_ipv6(ip, packet.size(), headers)};
  return {ip + kIpv4Size, patch_ipv4(ip, packet.size(), headers, tag, fragment)};
}

void write_tag(std::uint8_t* at, Tag tag) {
  store<4>(at, kTagMagic);
  store<4>(at + 4, tag.run);
  store<4>(at + 8, tag.id);
  store<2>(at + 12, checksum_of(word_sum(at, kTagSize - 2)));
}

}  // namespace

std::uint8_t* FrameBatch::append(std::size_t size) {
  bytes_.resize(bytes_.size() + size);
  ends_.push_back(bytes_.size());
  return bytes_.data() + bytes_.size() - size;
}

void FrameBatch::append(Bytes frame) {
  std::copy(frame.begin(), frame.end(), append(frame.size()));
}

void FrameBatch::clear() {
  bytes_.clear();
  ends_.clear();
}

Bytes FrameBatch::operator[](std::size_t index) const {
  const std::size_t begin = index == 0 ? 0 : ends_[index - 1];
  return Bytes(bytes_).subspan(begin, ends_[index] - begin);
}

std::uint8_t* append_ethernet(const Headers& headers, std::int16_t trunk, std::uint16_t ether_type,
                              Bytes packet, FrameBatch& out) {
  const std::size_t tags = (trunk != kNoVlan ? 1 : 0) + (headers.vlan != kNoVlan ? 1 : 0);
  std::uint8_t* at =
      out.append(std::max(kShortestFrame, kEthernetSize + packet.size()) + tags * kVlanSize);
  store<6>(at, headers.eth_dst);
  store<6>(at + 6, headers.eth_src);
  at += kMacsSize;
  for (const std::int16_t vlan : {trunk, headers.vlan}) {
    if (vlan == kNoVlan) continue;
    store<2>(at, kEtherVlan);
    store<2>(at + 2, static_cast<std::uint16_t>(vlan));
    at += kVlanSize;
  }
  store<2>(at, ether_type);
  std::copy(packet.begin(), packet.end(), at + 2);
  return at + 2;
}

FrameBuilder::FrameBuilder(std::string_view contact) : payload_size_(kTagSize + contact.size()) {
  if (contact.size() > kLongestContact) {
    throw SetupError(fmt::format("the contact has {} bytes; shorten it to {} or fewer",
                                 contact.size(), kLongestContact));
  }
  std::vector<std::uint8_t> payload(payload_size_);
  std::copy(contact.begin(), contact.end(), payload.begin() + kTagSize);
  payload_sum_ = word_sum(payload.data(), payload.size()) + 0xffff;  // What every tag sums to.

  const Tins::RawPDU raw(payload);
  Tins::ICMP echo;  // An ICMPv6 echo has the same layout.
  const Tins::RawPDU extension{std::vector<std::uint8_t>(kExtensionSize)};
  for (const bool ipv6 : {false, true}) {
    templates_[ipv6 ? 1 : 0] = {serialise_in_ip(ipv6, raw),
                                serialise_in_ip(ipv6, Tins::UDP() / raw),
                                serialise_in_ip(ipv6, Tins::TCP() / raw),
                                serialise_in_ip(ipv6, echo / raw),
                                serialise_in_ip(ipv6, client_syn(ipv6)),
                                serialise_in_ip(ipv6, Tins::TCP()),
                                serialise_in_ip(ipv6, extension / raw)};
  }
}

FrameBuilder::Transport FrameBuilder::transport_of(const Headers& headers) {
  if (headers.protocol == kUdp) return kWithUdp;
  if (headers.protocol == kTcp) return is_syn(headers) ? kWithSyn : kWithTcp;
  if (headers.ipv6 && is_extension(headers.protocol)) return kWithExtension;
  return is_icmp(headers.protocol) ? kWithIcmp : kBare;
}

void FrameBuilder::build(const Headers& headers, Tag tag, std::int16_t trunk, FrameBatch& out,
                         const Extras& extras) const {
  const Transport kind = transport_of(headers);
  Bytes packet = templates_[headers.ipv6 ? 1 : 0][kind];
  const std::size_t ip_size = headers.ipv6 ? kIpv6Size : kIpv4Size;
  const std::size_t header_size = packet.size() - ip_size - (kind == kWithSyn ? 0 : payload_size_);
  std::vector<std::uint8_t> padded;
  if (extras.padding > 0) {
    padded.assign(packet.begin(), packet.end());
    padded.resize(padded.size() + extras.padding);
    packet = padded;
  }
  const auto [transport, addresses] = append_ip(headers, tag, trunk, packet, extras.fragment, out);
  if (kind != kWithSyn) write_tag(transport + header_size, tag);
  if (kind == kWithExtension) return patch_extension(transport, headers.protocol, tag);
  if (kind == kBare) return;

  const std::size_t size = packet.size() - ip_size;
  std::uint8_t* field = patch_transport(transport, size, headers, tag, extras);
  store<2>(field, 0);
  std::uint32_t sum = word_sum(transport, header_size) + (kind == kWithSyn ? 0 : payload_sum_);
  if (headers.protocol != kIcmp)
    sum += addresses + headers.protocol + static_cast<std::uint32_t>(size);
  const std::uint16_t checksum = checksum_of(sum);
  store<2>(field, checksum == 0 && kind == kWithUdp ? 0xffff : checksum);
}

void FrameBuilder::build_reset(Headers flow, std::uint32_t sequence, std::int16_t trunk,
                               FrameBatch& out) const {
  flow.tcp_flags = kTcpRst;
  const auto [tcp, addresses] =
      append_ip(flow, {}, trunk, templates_[flow.ipv6 ? 1 : 0][kWithReset],
                Extras::Fragment::kForbidden, out);
  std::uint8_t* field = patch_transport(tcp, kTcpSize, flow, {}, {});
  store<4>(tcp + 4, sequence);
  store<2>(tcp + 14, 0);
  store<2>(field, 0);
  store<2>(field, checksum_of(word_sum(tcp, kTcpSize) + addresses + kTcp + kTcpSize));
}

}  // namespace nkprobe::probes
