// From what the readers gathered to one program that a packet runs through.
#pragma once

#include "agent/import/device.hpp"

namespace nkprobe::imports {

// Numbers the interfaces, with the config's ports first, and renumbers all that names one.
// Throws UserError if it cannot tell which interface a port is, and that matters.
void bind_interfaces(Device& device, const Config& config);

// Makes Device::start: the hooks and the routes in the order of a router, or the flow tables.
void build_pipeline(Device& device, const Config& config);

// Leaves only plain tests of packet keys, and tests of registers.
void lower_tests(Device& device, const Config& config);

inline void link(Device& device, const Config& config) {
  bind_interfaces(device, config);
  build_pipeline(device, config);
  lower_tests(device, config);
}

ValueSet local_addresses(const Device& device);
ValueSet broadcast_addresses(const Device& device);
ValueSet multicast_addresses(bool ipv6);

}  // namespace nkprobe::imports
