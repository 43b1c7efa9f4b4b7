// What became of one packet, as users see it.
#pragma once

#include <compare>
#include <cstdint>
#include <vector>

#include "learner/netkat/packet.hpp"

namespace nkprobe {

enum class End : std::uint8_t { kDelivered, kDropped, kLoop };

// The packet as sent, as it arrived at each tap and, if it was delivered, as it left.
// A loop's last hop is the first one that repeats an earlier hop.
struct Trace {
  End end = End::kDropped;
  std::vector<Packet> hops;

  bool operator==(const Trace&) const = default;
  bool operator<(const Trace& other) const {
    return hops != other.hops ? hops < other.hops : end < other.end;
  }
};

}  // namespace nkprobe
