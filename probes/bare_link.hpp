// Links that carry IP packets with no Ethernet header, such as tun, WireGuard and PPP.
//
// The medium takes the header off each frame that it sends there, and makes one up for each packet
// that it captures, so everything above it knows Ethernet alone.
#pragma once

#include <optional>
#include <vector>

#include "probes/headers.hpp"

namespace nkprobe::probes {

inline constexpr Mac kBareLinkMac = 0x02'6e'6b'00'01'01;      // Ours.
inline constexpr Mac kBareLinkPeerMac = 0x02'6e'6b'00'01'02;  // The other end's.

struct BarePacket {
  std::uint16_t ether_type = 0;
  Bytes bytes;
};

// The IP packet in an untagged frame, without the frame's padding. Nothing for any other frame.
std::optional<BarePacket> without_ethernet(Bytes frame);

// A frame from the peer to us, in `buffer`. A type of zero is told from the IP version.
Bytes with_ethernet(BarePacket packet, std::vector<std::uint8_t>& buffer);

}  // namespace nkprobe::probes
