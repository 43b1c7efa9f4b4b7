// An audit: learn with the policy's values as hints, check, and confirm each finding on the wire.
#pragma once

#include <filesystem>

#include "agent/analysis/check.hpp"
#include "agent/live/packet_tester.hpp"

namespace nkprobe {

// The config with polite defaults and the policy's hints, for a dry run too. Sends nothing, and
// throws UserError for a mistake in either file.
Config load_audit_config(const std::filesystem::path& config, const std::filesystem::path& policy);

// Checks the model that learn_live made from that config, sends each violation's witness again and
// saves a pcap of it in `folder`. A violation that the wire does not repeat becomes unknown.
PolicyReport audit_model(const Model& model, const Config& config,
                         const std::filesystem::path& policy, const std::filesystem::path& folder,
                         const WireOptions& options = {});

}  // namespace nkprobe
