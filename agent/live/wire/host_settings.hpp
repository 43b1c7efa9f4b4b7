// What a port takes from the kernel of the host that it is on.
#pragma once

#include "agent/config/config.hpp"
#include "probes/medium.hpp"

namespace nkprobe {

// Whether the config leaves this port's address and next hop to the kernel.
bool leaves_to_kernel(const Config& config, const Port& port);

// The port with the address, gateway and gateway MAC that its host would use for the scope. On a
// link with no Ethernet it has no gateway to resolve. Throws UserError if the host has no single
// way to the scope, or if the config asks for Ethernet where there is none.
Port with_host_settings(const Config& config, Port port, const probes::InterfaceInfo& host);

}  // namespace nkprobe
