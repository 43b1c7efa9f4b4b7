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

constexpr std::uint16_t kEchoIdentifier = 0x6e6b;

std::vector<std::uint8_t> serialise_in_ip(bool ipv6, const Tins::PDU& inner) {
  if (ipv6) return (Tins::IPv6() / inner).serialize();
  // libtins would look up a host address to replace a source of 0.0.0.0.
  Tins::IP ip("192.0.2.1", "192.0.2.2");
  ip.flags(Tins::IP::DONT_FRAGMENT);
  return (ip / inner).serialize();
}

// Both return the sum of the addresses, for the transport's checksum.
std::uint32_t patch_ipv4(std::uint8_t* ip, const Headers& headers, Tag tag) {
  ip[1] = static_cast<std::uint8_t>(headers.dscp << 2);
  store<2>(ip + 4, tag.id);  // All that a short quotation keeps of the tag.
  ip[8] = headers.ttl;
  ip[9] = headers.protocol;
  store<2>(ip + 10, 0);
  store_address(ip + 12, headers.src, false);
  store_address(ip + 16, headers.dst, false);
  store<2>(ip + 10, checksum_of(word_sum(ip, kIpv4Size)));
  return word_sum(ip + 12, 8);
}

std::uint32_t patch_ipv6(std::uint8_t* ip, const Headers& headers) {
  store<2>(ip, 0x6000U | unsigned{headers.dscp} << 6);
  ip[6] = headers.protocol;
  ip[7] = headers.ttl;
  store_address(ip + 8, headers.src, true);
  store_address(ip + 24, headers.dst, true);
  return word_sum(ip + 8, 32);
}

// Returns where the checksum goes.
std::uint8_t* patch_transport(std::uint8_t* transport, const Headers& headers, Tag tag) {
  if (is_icmp(headers.protocol)) {
    transport[0] = headers.icmp_type;
    return transport + 2;
  }
  store<2>(transport, headers.sport);
  store<2>(transport + 2, headers.dport);
  if (headers.protocol == kUdp) return transport + 6;
  const std::uint32_t sequence = tag.id << kSequenceShift;
  store<4>(transport + 4, sequence);
  if ((headers.tcp_flags & kTcpAck) != 0) store<4>(transport + 8, sequence);
  store<2>(transport + 12, 0x5000U | (headers.tcp_flags & 0xfffU));
  return transport + 16;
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
  echo.id(kEchoIdentifier);
  for (const bool ipv6 : {false, true}) {
    templates_[ipv6 ? 1 : 0] = {
        serialise_in_ip(ipv6, raw), serialise_in_ip(ipv6, Tins::UDP() / raw),
        serialise_in_ip(ipv6, Tins::TCP() / raw), serialise_in_ip(ipv6, echo / raw)};
  }
}

FrameBuilder::Transport FrameBuilder::transport_of(std::uint8_t protocol) {
  if (protocol == kUdp) return kWithUdp;
  if (protocol == kTcp) return kWithTcp;
  return is_icmp(protocol) ? kWithIcmp : kBare;
}

void FrameBuilder::build(const Headers& headers, Tag tag, std::int16_t trunk,
                         FrameBatch& out) const {
  const Transport kind = transport_of(headers.protocol);
  const std::vector<std::uint8_t>& packet = templates_[headers.ipv6 ? 1 : 0][kind];
  std::uint8_t* ip =
      append_ethernet(headers, trunk, headers.ipv6 ? kEtherIpv6 : kEtherIpv4, packet, out);
  const std::uint32_t addresses =
      headers.ipv6 ? patch_ipv6(ip, headers) : patch_ipv4(ip, headers, tag);
  std::uint8_t* payload = ip + packet.size() - payload_size_;
  write_tag(payload, tag);
  if (kind == kBare) return;

  std::uint8_t* transport = ip + (headers.ipv6 ? kIpv6Size : kIpv4Size);
  const auto header_size = static_cast<std::size_t>(payload - transport);
  std::uint8_t* field = patch_transport(transport, headers, tag);
  store<2>(field, 0);
  std::uint32_t sum = word_sum(transport, header_size) + payload_sum_;
  if (headers.protocol != kIcmp) {
    sum += addresses + headers.protocol + static_cast<std::uint32_t>(header_size + payload_size_);
  }
  const std::uint16_t checksum = checksum_of(sum);
  store<2>(field, checksum == 0 && kind == kWithUdp ? 0xffff : checksum);
}

}  // namespace nkprobe::probes
