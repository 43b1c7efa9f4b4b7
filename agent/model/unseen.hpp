// How a model of the TTL view says what tracing could not see.
#pragma once

#include <array>
#include <string_view>

namespace nkprobe {

// The switch that stands for any number of routers, or none. kUnknownSwitch is exactly one.
inline constexpr std::string_view kUnseenHops = "...";
// One router that answered from an address that is not its own.
inline constexpr std::string_view kAnonymousHop = "(anonymous)";

// Notes that are stored in models, and that checks look for.
inline constexpr std::string_view kLimitedRouterNote =
    "A router limits its ICMP replies, so the hops of each packet were traced only once.";
inline constexpr std::string_view kLimitedHostNote =
    "A host limits its ICMP replies, so it was probed slowly.";
inline constexpr std::string_view kUnquotedNote =
    "A reset or an acceptance does not show the headers that the packet arrived with.";

// Verdicts give these as the reason for an unknown end.
inline constexpr std::string_view kUnclearSenderNote =
    "Some replies could be the destination's or a firewall's: neither their TTLs nor other ports "
    "of the address tell which.";
inline constexpr std::string_view kExpiryNote =
    "Some packets run out of TTL at one router however high it is, as when the path lowers it or "
    "loops in a tunnel.";
inline constexpr std::string_view kMutedHostNote =
    "A host limits its ICMP replies so tightly that its silence means nothing.";
inline constexpr std::array kUnknownEndNotes{kUnclearSenderNote, kExpiryNote, kMutedHostNote};

}  // namespace nkprobe
