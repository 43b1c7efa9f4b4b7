#include "probes/neighbours.hpp"

#include <tins/arp.h>
#include <tins/icmpv6.h>
#include <tins/ipv6.h>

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
  message.override(1);
  message.solicited(asker.src != 0 ? 1 : 0);
  if (asker.src == 0) {  // Duplicate address detection.
    link.dst = kAllNodes;
    link.eth_dst = multicast_mac(kAllNodes);
  }
  append_discovery(self, link, message, out);
}

}  // namespace nkprobe::probes
