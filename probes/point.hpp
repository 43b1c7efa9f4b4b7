// Where frames are sent and captured.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "probes/headers.hpp"

namespace nkprobe::probes {

using PointId = std::uint32_t;  // An index into StationOptions::points.

// A port or a tap.
struct Point {
  std::size_t interface = 0;
  std::int16_t trunk = kNoVlan;  // The outer tag that picks it on a shared interface.
  bool tap = false;
  std::string label;
  Mac mac = 0;                     // Ours.
  std::optional<Address> address;  // Answered for.
  std::optional<Address> gateway;
  std::int16_t gateway_vlan = kNoVlan;
  // Answered for too, but only to the target. Each range includes both of its ends.
  std::vector<std::pair<Address, Address>> neighbours;
  std::optional<Mac> target_mac;  // The target's on this link, if that is known without asking.
  bool announced = false;         // Learning switches are told where `mac` is.
};

}  // namespace nkprobe::probes
