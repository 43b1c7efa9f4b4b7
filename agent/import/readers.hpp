// The readers of each format. All throw UserError with the file and line.
#pragma once

#include <string>
#include <vector>

#include "agent/import/device.hpp"
#include "agent/import/sections.hpp"

namespace nkprobe::imports {

void read_ip_route(Device& device, const Section& section);
void read_ip_route_json(Device& device, const Section& section);
void read_junos(Device& device, const Section& section);
void read_sysctl(Device& device, const Section& section);
void read_iptables(Device& device, const Section& section);
void read_nftables(Device& device, const Section& section);
void read_flows(Device& device, const Section& section);

// Comes last: a config's own routes count only if no file has the routing table. Lines that it
// has no use for, with their passwords and keys, are taken out of the device's files.
void read_cisco(Device& device, const std::vector<Section>& sections,
                const std::string& access_list);

}  // namespace nkprobe::imports
