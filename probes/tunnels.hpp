// Finding the packet inside VLAN tags, MPLS labels and tunnels. Pure, and never reads past the end.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "probes/headers.hpp"

namespace nkprobe::probes {

// What a packet was wrapped in: any of these bits.
using Wrappers = std::uint8_t;
inline constexpr Wrappers kStackedVlans = 1U << 0U;
inline constexpr Wrappers kMpls = 1U << 1U;
inline constexpr Wrappers kVxlan = 1U << 2U;
inline constexpr Wrappers kGre = 1U << 3U;
inline constexpr Wrappers kIpInIp = 1U << 4U;
inline constexpr Wrappers kGeneve = 1U << 5U;
inline constexpr Wrappers kOtherTunnel = 1U << 6U;
inline constexpr Wrappers kPppoe = 1U << 7U;

std::vector<std::string> wrapper_names(Wrappers wrappers);  // "mpls", "vxlan"...

// Bytes that are what an EtherType says.
struct Layer {
  std::uint16_t type = 0;
  Bytes bytes;
  Wrappers wrappers = 0;  // What was taken off to get here.
};

bool is_vlan_type(std::uint16_t type);

// What lies under one VLAN tag, a stack of MPLS labels, PPPoE or an inner Ethernet header. Under
// any other type, that is a whole IP packet near the start.
std::optional<Layer> under_link_layer(const Layer& layer);

// What an IP packet carries, if it is a tunnel's. `segment` follows its IP header. In a tunnel of
// an unknown kind, that is a whole IP packet near the start.
std::optional<Layer> inside_tunnel(std::uint8_t protocol, Bytes segment);

// Whether it is IPsec, its key exchange, WireGuard or OpenVPN, in which no probe can be found.
bool is_encrypted(std::uint8_t protocol, Bytes segment);
inline constexpr std::uint16_t kEtherMacsec = 0x88e5;

}  // namespace nkprobe::probes
