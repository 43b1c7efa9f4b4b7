// The names that configurations give to TCP and UDP ports.
#pragma once

#include <optional>
#include <string_view>

#include "learner/netkat/value.hpp"

namespace nkprobe {

// For "www" or "netbios-ns", in either case. It is the same on every machine.
std::optional<Value> service_port(std::string_view name);

}  // namespace nkprobe
