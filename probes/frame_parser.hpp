// What a captured frame is. Parsing is pure, reads no byte outside the frame, and never throws.
#pragma once

#include <cstdint>
#include <optional>

#include "probes/headers.hpp"
#include "probes/tunnels.hpp"

namespace nkprobe::probes {

enum class FrameKind : std::uint8_t {
  kMalformed,
  kNotIp,
  kUntagged,      // IP, and none of the kinds below.
  kTagged,        // A probe of some run, or an echo of one.
  kTimeExceeded,  // These three are ICMP errors: `quoted` is the packet that they are about.
  kUnreachable,
  kOtherError,
  kTcpAnswer,      // A reset or a SYN-ACK.
  kSolicitation,   // ARP or neighbour discovery: `headers.src` asks who has `subject`.
  kAdvertisement,  // `subject` is at `subject_mac`.
  kSyn,            // A SYN with a damaged tag, or someone else's.
  kGroupQuery,     // A switch asks which multicast groups have members.
};

// What an answer or an unreachable says of the packet.
enum class ReplyKind : std::uint8_t {
  kNone,
  kAccepted,  // A SYN-ACK, an echo reply or a datagram in return.
  kReset,
  kPortUnreachable,  // Or protocol unreachable.
  kHostUnreachable,  // Also what a router says when it has asked for a neighbour in vain.
  kProhibited,
  kUnreachable,  // Any other, such as for want of a route.
};

struct ParsedFrame {
  Headers headers;
  Headers quoted;
  Address subject = 0;
  Mac subject_mac = 0;
  Tag tag;
  // How many low bits of `tag.id` the frame shows. `tag.run` is known only of kTagged, or if all 32
  // are.
  int id_bits = 0;
  FrameKind kind = FrameKind::kMalformed;
  ReplyKind reply = ReplyKind::kNone;
  bool encrypted = false;  // It is untagged or not IP, and a probe may be inside.
  bool redirect =
      false;  // An error that says that packets for `quoted.dst` should go to `subject`.
  // With wrappers, `headers` are the inner packet's, but for the frame's own MACs and first VLAN.
  Wrappers wrappers = 0;
  std::uint8_t outer_ttl = 0;  // The outermost label's or tunnel's.
  // Of the packet, or of the one that an ICMP error quotes.
  std::uint16_t ip_id = 0;
  std::uint16_t echo_id = 0;
  std::uint16_t window = 0;
  std::uint32_t sequence = 0;
  std::uint32_t acknowledged = 0;
  std::optional<std::uint32_t> timestamp;
};

// The id in the frame's first VLAN tag, or kNoVlan.
std::int16_t outer_vlan(Bytes frame);

// With `trunk`, the first VLAN tag picked the port and is no part of the packet. Checksums are not
// judged: a target that forwards a frame with a stale checksum has still forwarded it.
ParsedFrame parse_frame(Bytes frame, bool trunk = false);

// The same for a packet that starts at its IP header.
ParsedFrame parse_ip_packet(Bytes packet);

}  // namespace nkprobe::probes
