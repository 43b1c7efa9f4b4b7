#include "probes/neighbours.hpp"

#include <tins/arp.h>
#include <tins/icmpv6.h>
#include <tins/ipv6.h>

#include <algorithm>

#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

constexpr Address kAllNodes = Address{0xff02} << 112 | 1;
constexpr Address kSolicitedNodes = Address{0xff02} << 112 | 0x1'ff00'0000;

Tins::HWAddress<6> tins_mac(Mac mac) {
  std::array<std::uint8_t, 6> bytes{};
  store<6>(bytes.data(), mac);
  return {bytes.data()};
}

Tins::IPv4Address tins_ipv4(Address address) {
  return Tins::IPv4Address(htobe32(static_cast<std::uint32_t>(address)));
}

Tins::IPv6Address tins_ipv6(Address address) {
  std::array<std::uint8_t, 16> bytes{};
  store_address(bytes.data(), address, true);
  return {bytes.data()};
}

Mac multicast_mac(Address group) { return 0x3333'0000'0000 | static_cast<std::uint32_t>(group); }

void append_discovery(const Identity& self, Headers link, const Tins::ICMPv6& message,
                      FrameBatch& out) {
  Tins::IPv6 ip(tins_ipv6(link.dst), tins_ipv6(link.src));
  ip.hop_limit(255);
  link.eth_src = self.mac;
  append_ethernet(link, self.trunk, kEtherIpv6, (ip / message).serialize(), out);
}

// A message about multicast groups has a router alert and a hop limit of 1.
void append_group_message(const Identity& self, Address to, Bytes message, FrameBatch& out) {
  constexpr std::uint64_t kRouterAlert = 0x3a00'0502'0000'0100;
  std::vector<std::uint8_t> packet(kIpv6Size + kExtensionSize + message.size());
  packet[0] = 0x60;
  store<2>(&packet[4], packet.size() - kIpv6Size);
  packet[7] = 1;
  store_address(&packet[8], link_local_address(self.mac), true);
  store_address(&packet[24], to, true);
  store<8>(&packet[kIpv6Size], kRouterAlert);
  std::uint8_t* body = &packet[kIpv6Size + kExtensionSize];
  std::ranges::copy(message, body);
  const auto size = static_cast<std::uint32_t>(message.size());
  store<2>(body + 2, checksum_of(word_sum(&packet[8], 32) + size + kIcmpv6 + word_sum(body, size)));
  append_ethernet({.eth_src = self.mac, .eth_dst = multicast_mac(to), .vlan = self.vlan},
                  self.trunk, kEtherIpv6, packet, out);
}

}  // namespace

Address link_local_address(Mac mac) {
  const std::uint64_t host = ((mac >> 24) ^ 0x02'0000) << 40 | 0xff'fe00'0000 | (mac & 0xff'ffff);
  return Address{0xfe80} << 112 | host;
}

void build_solicitation(const Identity& self, Address subject, FrameBatch& out) {
  if (!self.ipv6) {
    Tins::ARP arp(tins_ipv4(subject), tins_ipv4(self.address), tins_mac(0), tins_mac(self.mac));
    arp.opcode(Tins::ARP::REQUEST);
    append_ethernet({.eth_src = self.mac, .eth_dst = kBroadcast, .vlan = self.vlan}, self.trunk,
                    kEtherArp, arp.serialize(), out);
    return;
  }
  Tins::ICMPv6 message(Tins::ICMPv6::NEIGHBOUR_SOLICIT);
  message.target_addr(tins_ipv6(subject));
  message.source_link_layer_addr(tins_mac(self.mac));
  const Address source = self.address != 0 ? self.address : link_local_address(self.mac);
  const Address group = kSolicitedNodes | (subject & 0xff'ffff);
  append_discovery(
      self, {.src = source, .dst = group, .eth_dst = multicast_mac(group), .vlan = self.vlan},
      message, out);
}

void build_advertisement(const Identity& self, const ParsedFrame& solicitation, FrameBatch& out) {
  const Headers& asker = solicitation.headers;
  Headers link{.src = solicitation.subject,
               .dst = asker.src,
               .eth_src = self.mac,
               .eth_dst = asker.eth_src,
               .vlan = asker.vlan};
  if (!asker.ipv6) {
    Tins::ARP arp(tins_ipv4(link.dst), tins_ipv4(link.src), tins_mac(link.eth_dst),
                  tins_mac(self.mac));
    arp.opcode(Tins::ARP::REPLY);
    append_ethernet(link, self.trunk, kEtherArp, arp.serialize(), out);
    return;
  }
  Tins::ICMPv6 message(Tins::ICMPv6::NEIGHBOUR_ADVERT);
  message.target_addr(tins_ipv6(solicitation.subject));
  message.target_link_layer_addr(tins_mac(self.mac));
  const bool own =
      solicitation.subject == self.address || solicitation.subject == link_local_address(self.mac);
  message.override(own ? 1 : 0);
  message.solicited(asker.src != 0 ? 1 : 0);
  if (asker.src == 0) {  // Duplicate address detection.
    link.dst = kAllNodes;
    link.eth_dst = multicast_mac(kAllNodes);
  }
  append_discovery(self, link, message, out);
}

void build_group_report(const Identity& self, std::span<const Address> addresses, FrameBatch& out) {
  constexpr std::size_t kRecordSize = 20;
  constexpr std::uint8_t kFromAnySource = 4;
  std::vector<std::uint8_t> report(8 + kRecordSize * addresses.size());
  report[0] = 143;
  store<2>(&report[6], addresses.size());
  for (std::size_t i = 0; i < addresses.size(); ++i) {
    report[8 + kRecordSize * i] = kFromAnySource;
    store_address(&report[12 + kRecordSize * i], kSolicitedNodes | (addresses[i] & 0xff'ffff),
                  true);
  }
  append_group_message(self, Address{0xff02} << 112 | 0x16, report, out);
}

void build_router_port_request(const Identity& self, FrameBatch& out) {
  constexpr std::array<std::uint8_t, 8> kAdvertisement{151, 20};  // Repeated every 20 s.
  append_group_message(self, Address{0xff02} << 112 | 0x6a, kAdvertisement, out);
}

void build_announcement(const Identity& self, FrameBatch& out) {
  constexpr std::uint16_t kEtherExperimental = 0x88b5;
  append_ethernet({.eth_src = self.mac, .eth_dst = kUnownedMac, .vlan = self.vlan}, self.trunk,
                  kEtherExperimental, {}, out);
}

}  // namespace nkprobe::probes
