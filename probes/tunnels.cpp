#include "probes/tunnels.hpp"

#include <algorithm>
#include <array>

#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

constexpr std::uint16_t kEtherOldServiceVlan = 0x9100;
constexpr std::uint16_t kEtherMpls = 0x8847;
constexpr std::uint16_t kEtherMplsMulticast = 0x8848;
constexpr std::uint16_t kEtherPppoe = 0x8864;
constexpr std::uint16_t kEtherBridged = 0x6558;
constexpr std::uint16_t kEtherErspan = 0x88be;
constexpr std::size_t kDeepestOffset = 96;

std::optional<Layer> layer_at(Bytes bytes, std::size_t offset, std::uint16_t type,
                              Wrappers wrappers) {
  if (offset >= bytes.size()) return std::nullopt;
  return Layer{type, bytes.subspan(offset), wrappers};
}

// A label does not say what it carries. That is IP, or a pseudowire's Ethernet frame, which may
// follow a control word.
std::optional<Layer> under_labels(Bytes bytes) {
  for (std::size_t end = 4; end + kEthernetSize + 4 <= bytes.size(); end += 4) {
    if ((bytes[end - 2] & 1U) == 0) continue;
    const int version = bytes[end] >> 4;
    if (version == 4 || version == 6)
      return layer_at(bytes, end, version == 4 ? kEtherIpv4 : kEtherIpv6, kMpls);
    const std::uint16_t type = load16(&bytes[end + kMacsSize]);
    const bool bare = type == kEtherIpv4 || type == kEtherIpv6 || is_vlan_type(type);
    return layer_at(bytes, bare ? end : end + 4, kEtherBridged, kMpls);
  }
  return std::nullopt;
}

std::optional<Layer> inside_gre(Bytes segment) {
  if (segment.size() < 4) return std::nullopt;
  std::size_t size = 4;
  for (const unsigned present : {0x80U, 0x20U, 0x10U}) size += (segment[0] & present) != 0 ? 4 : 0;
  const std::uint16_t type = load16(&segment[2]);
  if (type == kEtherErspan)
    return layer_at(segment, size == 4 ? size : size + 8, kEtherBridged, kGre);
  return layer_at(segment, size, type, kGre);
}

std::optional<Layer> inside_udp(Bytes segment) {
  constexpr std::size_t kInner = kUdpSize + 8;
  if (segment.size() < kInner + kEthernetSize) return std::nullopt;
  const std::uint16_t port = load16(&segment[2]);
  if (port == 6081) {
    return layer_at(segment, kInner + std::size_t{segment[kUdpSize] & 0x3fU} * 4,
                    load16(&segment[kUdpSize + 2]), kGeneve);
  }
  if (port == 6635) return layer_at(segment, kUdpSize, kEtherMpls, kMpls);
  // Operators move VXLAN to other ports, where its flags still show it.
  const bool vxlan = port == 4789 || port == 8472 || load32(&segment[kUdpSize]) == 0x0800'0000;
  return vxlan ? layer_at(segment, kInner, kEtherBridged, kVxlan) : std::nullopt;
}

std::optional<Layer> search_packet(Bytes segment) {
  for (std::size_t at = 0; at <= kDeepestOffset && at + kIpv4Size < segment.size(); at += 2) {
    const Bytes rest = segment.subspan(at);
    if (rest[0] == 0x45 && checksum_of(word_sum(rest.data(), kIpv4Size)) == 0) {
      return Layer{kEtherIpv4, rest, kOtherTunnel};
    }
    if (rest[0] >> 4 == 6 && kIpv6Size + load16(&rest[4]) == rest.size()) {
      return Layer{kEtherIpv6, rest, kOtherTunnel};
    }
  }
  return std::nullopt;
}

}  // namespace

std::vector<std::string> wrapper_names(Wrappers wrappers) {
  constexpr std::array kNames{"qinq", "mpls", "vxlan", "gre", "ipip", "geneve", "tunnel", "pppoe"};
  std::vector<std::string> names;
  for (std::size_t bit = 0; bit < kNames.size(); ++bit) {
    if ((wrappers >> bit & 1U) != 0) names.emplace_back(kNames[bit]);
  }
  return names;
}

bool is_vlan_type(std::uint16_t type) {
  return type == kEtherVlan || type == kEtherServiceVlan || type == kEtherOldServiceVlan;
}

std::optional<Layer> under_link_layer(const Layer& layer) {
  if (layer.type == kEtherMpls || layer.type == kEtherMplsMulticast)
    return under_labels(layer.bytes);
  if (layer.type != kEtherBridged && !is_vlan_type(layer.type)) {
    std::optional<Layer> found = search_packet(layer.bytes);
    if (found && layer.type == kEtherPppoe) found->wrappers = kPppoe;
    return found;
  }
  const std::size_t size = layer.type == kEtherBridged ? kEthernetSize : kVlanSize;
  if (layer.bytes.size() < size) return std::nullopt;
  return layer_at(layer.bytes, size, load16(&layer.bytes[size - 2]), 0);
}

std::optional<Layer> inside_tunnel(std::uint8_t protocol, Bytes segment) {
  if (protocol == kTcp || is_icmp(protocol)) return std::nullopt;
  if (protocol == 4) return Layer{kEtherIpv4, segment, kIpInIp};
  if (protocol == 41) return Layer{kEtherIpv6, segment, kIpInIp};
  if (protocol == 47) return inside_gre(segment);
  if (protocol == 137) return Layer{kEtherMpls, segment, kMpls};
  const std::optional<Layer> known = protocol == kUdp ? inside_udp(segment) : std::nullopt;
  return known ? known : search_packet(segment);
}

bool is_encrypted(std::uint8_t protocol, Bytes segment) {
  if (protocol != kUdp || segment.size() < kUdpSize + 32) return protocol == 50;
  const std::uint16_t port = load16(&segment[2]);
  const std::uint32_t type = load32(&segment[kUdpSize]);
  const std::size_t size = load16(&segment[4]) - kUdpSize;
  const bool wireguard =
      (type == 0x0100'0000 && size == 148) || (type == 0x0400'0000 && size % 16 == 0);
  return wireguard || port == 500 || port == 4500 || port == 1194;
}

}  // namespace nkprobe::probes
