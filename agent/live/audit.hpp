// An audit: learn with the policy's values as hints, try each check's own packets and other flows
// of them, decide, and confirm each violation on the wire.
#pragma once

#include <filesystem>

#include "agent/analysis/check.hpp"
#include "agent/live/audit_evidence.hpp"
#include "agent/live/wire/wire.hpp"

namespace nkprobe {

class Audit {
 public:
  // The config should be a polite one. Sends nothing, and throws UserError for a mistake in the
  // policy.
  Audit(Config config, const std::filesystem::path& policy, std::uint64_t seed);

  // With the policy's hints, and a budget that leaves something for `conclude`.
  const Config& learning_config() const { return learning_; }
  const Policy& policy() const { return policy_; }
  EvidencePlan& evidence() { return evidence_; }  // For LearnOptions::further_packets.

  // Adds the paths of other flows to the run's model and their cost to its summary. Sends each
  // violation's witness again and saves a pcap of it in `folder`; one that the wire does not repeat
  // becomes unknown.
  PolicyReport conclude(LiveResult& run, const std::filesystem::path& folder,
                        const WireOptions& options = {}, const WireMaker& make_wire = open_wire);

 private:
  Config after(const RunResult& run, double share) const;

  Config config_;
  YamlNode policy_file_;
  Policy policy_;
  Config learning_;
  std::uint64_t seed_;
  EvidencePlan evidence_;
};

}  // namespace nkprobe
