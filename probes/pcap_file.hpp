// Capture files.
#pragma once

#include <filesystem>
#include <functional>
#include <vector>

#include "probes/headers.hpp"

namespace nkprobe::probes {

struct RecordedFrame {
  std::int64_t stamp = 0;  // Nanoseconds since 1970.
  std::vector<std::uint8_t> bytes;
};

// Writes the frames in order of time, replacing the file atomically. Throws SetupError.
void write_pcap(const std::filesystem::path& path, std::vector<RecordedFrame> frames);

// Visits each IP packet of a pcap or pcapng file with Ethernet, raw IP, loopback or Linux cooked
// frames; a pcapng file's other interfaces are skipped. `ethernet` says whether the MACs and the
// VLAN are known. Throws SetupError.
void read_pcap(const std::filesystem::path& path,
               const std::function<void(const Headers&, bool ethernet)>& visit);

}  // namespace nkprobe::probes
