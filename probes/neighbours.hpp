// The frames of ARP and of IPv6 neighbour discovery, and those that tell a switch where we are.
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

// Tells the sender of a solicitation that its subject is at our MAC. Unless that is our own
// address, the answer does not override the answer of a host that has it.
void build_advertisement(const Identity& self, const ParsedFrame& solicitation, FrameBatch& out);

// An MLD report that joins the groups in which solicitations for these addresses are sent.
inline constexpr std::size_t kGroupsInReport = 60;
void build_group_report(const Identity& self, std::span<const Address> addresses, FrameBatch& out);
// Asks a switch that snoops to pass every group to this port, as it does for a router (RFC 4286).
void build_router_port_request(const Identity& self, FrameBatch& out);

// A frame that only shows a learning switch where our MAC is.
void build_announcement(const Identity& self, FrameBatch& out);

}  // namespace nkprobe::probes
