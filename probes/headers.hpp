// The header fields that a probe sets and that a capture shows.
#pragma once

#include <compare>
#include <cstdint>
#include <span>
#include <string>
#include <utility>

namespace nkprobe::probes {

__extension__ using Address = unsigned __int128;  // IPv4 in the low 32 bits, or IPv6.
using Mac = std::uint64_t;                        // In the low 48 bits.
using Bytes = std::span<const std::uint8_t>;

inline constexpr std::int16_t kNoVlan = -1;
inline constexpr Mac kBroadcast = 0xffff'ffff'ffff;
inline constexpr Mac kUnownedMac =
    0x02'6e'6b'00'00'01;  // Locally administered, and never a source.

inline constexpr std::uint8_t kIcmp = 1;
inline constexpr std::uint8_t kTcp = 6;
inline constexpr std::uint8_t kUdp = 17;
inline constexpr std::uint8_t kIcmpv6 = 58;

inline constexpr std::uint16_t kTcpSyn = 0x02;
inline constexpr std::uint16_t kTcpRst = 0x04;
inline constexpr std::uint16_t kTcpAck = 0x10;

constexpr bool has_ports(int protocol) { return protocol == kTcp || protocol == kUdp; }
constexpr bool is_icmp(int protocol) { return protocol == kIcmp || protocol == kIcmpv6; }
constexpr std::uint8_t echo_request(bool ipv6) { return ipv6 ? 128 : 8; }
constexpr std::uint8_t echo_reply(bool ipv6) { return ipv6 ? 129 : 0; }

// Fields that the protocol lacks are not sent, and are zero in a parsed frame.
struct Headers {
  Address src = 0;
  Address dst = 0;
  Mac eth_src = 0;
  Mac eth_dst = 0;
  std::int16_t vlan = kNoVlan;
  std::uint16_t sport = 0;
  std::uint16_t dport = 0;
  std::uint16_t tcp_flags = 0;
  std::uint8_t protocol = kUdp;
  std::uint8_t dscp = 0;
  std::uint8_t ttl = 64;
  std::uint8_t icmp_type = 0;
  bool ipv6 = false;

  auto operator<=>(const Headers&) const = default;
};

// What else a probe's frame can be given. The defaults are an ordinary probe's.
struct Extras {
  enum class Fragment : std::uint8_t { kForbidden, kAllowed, kFirstOfSeveral };  // Of IPv4.

  std::uint32_t acknowledged = 0;  // The acknowledgement number of a SYN-ACK.
  std::uint16_t echo_id = 0x6e6b;
  std::uint16_t padding = 0;  // Zeros after the payload.
  Fragment fragment = Fragment::kForbidden;

  auto operator<=>(const Extras&) const = default;
};

// With more, the acknowledgement of a TCP probe would name another trial.
inline constexpr std::uint16_t kLongestTcpPadding = 640;

constexpr bool is_syn(const Headers& headers) {
  return headers.protocol == kTcp && (headers.tcp_flags & kTcpSyn) != 0;
}

// With the addresses, ports and MACs of each side swapped.
constexpr Headers reversed(Headers headers) {
  std::swap(headers.src, headers.dst);
  std::swap(headers.sport, headers.dport);
  std::swap(headers.eth_src, headers.eth_dst);
  return headers;
}

constexpr bool is_link_local(Address address, bool ipv6) {
  return ipv6 ? address >> 118U == 0x3faU : address >> 16U == 0xa9feU;
}

// What marks a frame as one trial of one run. It starts the payload, where rewrites leave it alone.
// A SYN has no payload, and bears it in its sequence number, its timestamp and its IPv4 id.
struct Tag {
  std::uint32_t run = 0;
  std::uint32_t id = 0;

  bool operator==(const Tag&) const = default;
};

std::string format_address(Address address, bool ipv6);

}  // namespace nkprobe::probes
