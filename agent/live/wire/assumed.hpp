// The headers that a config holds at one value.
#pragma once

#include <map>
#include <string>

#include "agent/live/wire/framing.hpp"

namespace nkprobe {

inline constexpr std::string_view kLengthName = "ip.length";
inline constexpr std::string_view kFragmentName = "ip.fragment";

// By name, with their values as a config spells them. Ports that differ give several, between
// commas.
std::map<std::string, std::string> assumed_headers(const Config& config, const Framing& framing);

}  // namespace nkprobe
