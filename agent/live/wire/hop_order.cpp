#include "agent/live/wire/hop_order.hpp"

#include <algorithm>
#include <array>
#include <tuple>

namespace nkprobe {
namespace {

// A VLAN tag or a MAC is left out, since a later hop often gives back the one that was sent.
std::ptrdiff_t lasting_rewrites(const probes::Headers& sent, const probes::Headers& seen) {
  const bool ported = probes::has_ports(seen.protocol);
  const std::array changed{seen.src != sent.src, seen.dst != sent.dst, seen.dscp != sent.dscp,
                           ported && seen.sport != sent.sport, ported && seen.dport != sent.dport};
  return std::ranges::count(changed, true);
}

// A router that sets the TTL makes it useless as an order.
bool ttl_was_raised(const probes::Headers& sent, const std::vector<probes::Sighting>& copies) {
  bool lowered = false;
  for (const probes::Sighting& copy : copies) {
    const bool routed = copy.headers.eth_src != sent.eth_src;
    if (copy.headers.ttl > sent.ttl || (lowered && routed && copy.headers.ttl == sent.ttl))
      return true;
    lowered = lowered || copy.headers.ttl < sent.ttl;
  }
  return false;
}

}  // namespace

void order_hops(const probes::Headers& sent, std::vector<probes::Sighting>& copies) {
  if (copies.size() < 2 || ttl_was_raised(sent, copies)) return;
  std::ranges::stable_sort(copies, {}, [&](const probes::Sighting& copy) {
    const bool routed = copy.headers.ttl < sent.ttl;
    return std::tuple(-copy.headers.ttl, routed ? -copy.outer_ttl : 0,
                      lasting_rewrites(sent, copy.headers));
  });
}

std::optional<probes::PointId> returning_port(const std::vector<probes::Sighting>& copies,
                                              std::size_t port_count, int times) {
  for (auto first = copies.begin(); first != copies.end(); ++first) {
    if (first->point >= port_count) continue;
    int count = 1;
    int ttl = first->headers.ttl;
    for (auto later = std::next(first); later != copies.end() && count < times; ++later) {
      if (later->point != first->point || later->headers.ttl > ttl - 2) continue;
      ttl = later->headers.ttl;
      ++count;
    }
    if (count == times) return first->point;
  }
  return std::nullopt;
}

}  // namespace nkprobe
