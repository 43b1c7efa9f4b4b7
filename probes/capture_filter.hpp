// Classic BPF programs for packet sockets. Each keeps `snap` bytes of a frame that it passes.
#pragma once

#include <linux/filter.h>

#include <cstdint>
#include <vector>

#include "probes/interest.hpp"

namespace nkprobe::probes {

using FilterCode = std::vector<sock_filter>;

FilterCode outgoing_filter(std::uint32_t snap);

// Drops the bulk of others' traffic: TCP data, datagrams and pings that hold no tag. What takes a
// parser to judge, such as a tunnel or a SYN, is left to Interest::covers. The IP header starts at
// `link_header`, since the kernel has taken off the outer VLAN tag.
FilterCode interest_filter(const Interest& interest, std::uint32_t link_header, std::uint32_t snap);

}  // namespace nkprobe::probes
