// What this host's kernel would do with a packet that leaves by one interface.
#pragma once

#include <string>
#include <vector>

#include "probes/medium.hpp"

namespace nkprobe::probes {

// The interface's routes in the calling thread's namespace, as InterfaceInfo::routes has them.
// Sends nothing. Throws std::system_error.
std::vector<HostRoute> kernel_routes(const std::string& interface);

}  // namespace nkprobe::probes
