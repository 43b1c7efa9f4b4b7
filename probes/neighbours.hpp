// The frames of ARP and of IPv6 neighbour discovery.
#pragma once

#include "probes/frame_builder.hpp"
#include "probes/frame_parser.hpp"

namespace nkprobe::probes {

// Who we are on one port.
struct Identity {
  Mac mac = 0;
  Address address = 0;  // Zero asks without having an address.
  bool ipv6 = false;
  std::int16_t trunk = kNoVlan;
  std::int16_t vlan = kNoVlan;
};

Address link_local_address(Mac mac);

// Asks who has `subject`. That also tells its owner where we are.
void build_solicitation(const Identity& self, Address subject, FrameBatch& out);

// Tells the sender of a solicitation that its subject is at our MAC.
void build_advertisement(const Identity& self, const ParsedFrame& solicitation, FrameBatch& out);

}  // namespace nkprobe::probes
