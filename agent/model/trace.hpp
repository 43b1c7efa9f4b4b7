// What became of one packet, as users see it.
#pragma once

#include <compare>
#include <cstdint>
#include <tuple>
#include <vector>

#include "learner/netkat/packet.hpp"

namespace nkprobe {

// kUnknown: the wire did not show what became of the packet after its last hop.
enum class End : std::uint8_t { kDelivered, kDropped, kLoop, kUnknown };

// How the target refused a dropped packet aloud.
enum class Reply : std::uint8_t { kNone, kTcpReset, kIcmpProhibited, kIcmpUnreachable };

// Whether the last hop is only where the packet was last seen.
constexpr bool ends_unseen(End end) { return end == End::kDropped || end == End::kUnknown; }

// The packet as sent, as it arrived at each tap and, if it was delivered, as it left.
// A loop's last hop is the first one that repeats an earlier hop.
struct Trace {
  End end = End::kDropped;
  std::vector<Packet> hops;
  Reply reply = Reply::kNone;

  bool operator==(const Trace&) const = default;
  bool operator<(const Trace& other) const {
    return std::tie(hops, end, reply) < std::tie(other.hops, other.end, other.reply);
  }
};

}  // namespace nkprobe
