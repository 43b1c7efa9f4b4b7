// The copies of a probe in the order in which it met them.
#pragma once

#include <optional>
#include <vector>

#include "probes/trial_log.hpp"

namespace nkprobe {

// Takes them in order of time, which decides only where the packet shows nothing: mirror ports on
// separate cards are stamped in any order. A higher TTL comes first, then a tunnel before its
// inside, then fewer rewrites.
void order_hops(const probes::Headers& sent, std::vector<probes::Sighting>& copies);

// The port that a copy leaves by at least `times` times, with a lower TTL each time. Only a host
// out there that forwards it back does that. Points below `port_count` are ports, and `copies` are
// in order.
std::optional<probes::PointId> returning_port(const std::vector<probes::Sighting>& copies,
                                              std::size_t port_count, int times);

}  // namespace nkprobe
