// Capture files as hints.
#pragma once

#include <cstddef>
#include <filesystem>
#include <map>
#include <vector>

#include "agent/model/schema.hpp"

namespace nkprobe {

inline constexpr std::size_t kMaxHintPackets = 1'000'000;

// The distinct IP packets of a capture file, as far as the schema models them. Throws UserError.
std::vector<std::map<FieldId, Value>> read_hint_packets(const std::filesystem::path& pcap,
                                                        const Schema& schema);

}  // namespace nkprobe
