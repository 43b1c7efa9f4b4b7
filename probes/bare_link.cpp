#include "probes/bare_link.hpp"

#include <algorithm>

#include "probes/layout.hpp"

namespace nkprobe::probes {

std::optional<BarePacket> without_ethernet(Bytes frame) {
  if (frame.size() < kEthernetSize + kIpv4Size) return std::nullopt;
  const std::uint16_t type = load16(&frame[kMacsSize]);
  if (type != kEtherIpv4 && type != kEtherIpv6) return std::nullopt;
  const Bytes packet = frame.subspan(kEthernetSize);
  const std::size_t size = type == kEtherIpv4 ? load16(&packet[2]) : kIpv6Size + load16(&packet[4]);
  return BarePacket{type, packet.first(std::min(size, packet.size()))};
}

Bytes with_ethernet(BarePacket packet, std::vector<std::uint8_t>& buffer) {
  if (packet.ether_type == 0 && !packet.bytes.empty()) {
    packet.ether_type = packet.bytes[0] >> 4 == 6 ? kEtherIpv6 : kEtherIpv4;
  }
  buffer.resize(kEthernetSize + packet.bytes.size());
  store<6>(buffer.data(), kBareLinkMac);
  store<6>(&buffer[6], kBareLinkPeerMac);
  store<2>(&buffer[kMacsSize], packet.ether_type);
  std::ranges::copy(packet.bytes, buffer.begin() + kEthernetSize);
  return buffer;
}

}  // namespace nkprobe::probes
