// Whether the headers that were held at one value matter to the target.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "agent/live/wire/wire.hpp"

namespace nkprobe {

// Sends some of the examples with other values of each such header, and names the headers that
// change where one of them goes. It takes the first ones that `allowance` packets pay for, so put
// one of each outcome first. A header in `fixed` is left alone. Throws as the wire does.
std::vector<std::string> find_dependencies(const Config& config, Wire& wire,
                                           const OutcomeTable& outcomes,
                                           std::span<const Packet> examples, std::size_t allowance);

}  // namespace nkprobe
