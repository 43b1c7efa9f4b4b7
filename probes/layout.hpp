// Sizes, byte order and checksums, shared by the code that writes frames and the code that reads
// them.
#pragma once

#include <endian.h>

#include <cstddef>
#include <cstring>

#include "probes/headers.hpp"

namespace nkprobe::probes {

inline constexpr std::size_t kMacsSize = 12;
inline constexpr std::size_t kEthernetSize = 14;
inline constexpr std::size_t kVlanSize = 4;
inline constexpr std::size_t kIpv4Size = 20;
inline constexpr std::size_t kIpv6Size = 40;
inline constexpr std::size_t kTcpSize = 20;
inline constexpr std::size_t kUdpSize = 8;
inline constexpr std::size_t kIcmpSize = 8;
inline constexpr std::size_t kShortestFrame = 60;

inline constexpr std::uint16_t kEtherIpv4 = 0x0800;
inline constexpr std::uint16_t kEtherArp = 0x0806;
inline constexpr std::uint16_t kEtherVlan = 0x8100;
inline constexpr std::uint16_t kEtherServiceVlan = 0x88a8;
inline constexpr std::uint16_t kEtherIpv6 = 0x86dd;

// A tag is the magic, the run, the id, and a word that makes the Internet checksum of all four
// zero. The word detects damage, and keeps a flow's UDP or ICMP checksum, which balancers hash,
// constant.
inline constexpr std::uint32_t kTagMagic = 0xa76e6b70;
inline constexpr std::size_t kTagSize = 14;

// A TCP sequence number holds 22 bits of the id, so that an acknowledgement names its probe. They
// count down: a listener resets a half-open connection on a SYN that falls inside its window.
inline constexpr int kSequenceShift = 10;
inline constexpr int kSequenceIdBits = 32 - kSequenceShift;
inline constexpr std::uint32_t kSequenceIdMask = (1U << kSequenceIdBits) - 1;
inline constexpr std::uint32_t kSynMark = 0x16e;  // The other ten bits of a SYN's.
inline constexpr std::uint16_t kSynWindow = 0x6e6b;

constexpr std::uint32_t sequence_of(std::uint32_t id) { return ~id << kSequenceShift; }
constexpr std::uint32_t id_in_sequence(std::uint32_t sequence) {
  return ~sequence >> kSequenceShift;
}
constexpr bool has_syn_mark(std::uint32_t sequence) {
  return sequence % (1U << kSequenceShift) == kSynMark;
}

// IPv6's hop-by-hop, routing, fragment and destination headers. A probe that bears such a number
// has the shortest header of the kind, which says that no other follows, and then its payload.
constexpr bool is_extension(int protocol) {
  return protocol == 0 || protocol == 43 || protocol == 44 || protocol == 60;
}
inline constexpr std::size_t kExtensionSize = 8;
inline constexpr std::uint8_t kNoNextHeader = 59;

// The low `Size` bytes of a number, in network order.
template <std::size_t Size>
std::uint64_t load(const std::uint8_t* at) {
  std::uint64_t value = 0;
  std::memcpy(&value, at, Size);
  return be64toh(value) >> (64 - 8 * Size);
}

template <std::size_t Size>
void store(std::uint8_t* at, std::uint64_t value) {
  value = htobe64(value << (64 - 8 * Size));
  std::memcpy(at, &value, Size);
}

inline std::uint16_t load16(const std::uint8_t* at) {
  return static_cast<std::uint16_t>(load<2>(at));
}
inline std::uint32_t load32(const std::uint8_t* at) {
  return static_cast<std::uint32_t>(load<4>(at));
}

inline Address load_address(const std::uint8_t* at, bool ipv6) {
  return ipv6 ? Address{load<8>(at)} << 64 | load<8>(at + 8) : load<4>(at);
}

inline void store_address(std::uint8_t* at, Address address, bool ipv6) {
  if (!ipv6) return store<4>(at, static_cast<std::uint64_t>(address));
  store<8>(at, static_cast<std::uint64_t>(address >> 64));
  store<8>(at + 8, static_cast<std::uint64_t>(address));
}

// Sums add up as long as every part but the last has an even size.
inline std::uint32_t word_sum(const std::uint8_t* at, std::size_t size) {
  std::uint32_t sum = size % 2 == 0 ? 0 : std::uint32_t{at[size - 1]} << 8;
  for (std::size_t i = 0; i + 1 < size; i += 2) sum += load16(at + i);
  return sum;
}

inline std::uint16_t checksum_of(std::uint32_t sum) {
  sum = (sum & 0xffff) + (sum >> 16);
  return static_cast<std::uint16_t>(~(sum + (sum >> 16)));
}

}  // namespace nkprobe::probes
