// Deciding a policy over every packet of a model.
#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/analysis/evidence.hpp"
#include "agent/analysis/policy.hpp"
#include "agent/model/json.hpp"
#include "agent/model/match.hpp"

namespace nkprobe {

enum class Verdict : std::uint8_t { kHolds, kViolated, kUnknown };
std::string_view verdict_name(Verdict verdict);

struct Finding {
  std::string name;
  std::string where;  // "policy.yaml:12"
  Verdict verdict = Verdict::kUnknown;
  std::string reason;  // What is wrong or why it cannot be told; for kHolds, any limit to it.
  // Of a violation, and of some unknowns: the packets as sent, and one of them.
  PacketSet packets;
  std::vector<std::string> places;  // The switches at which it goes wrong.
  std::optional<Packet> witness;
  std::vector<Trace> traces;
  bool balanced = false;
  // From an audit: whether the wire did the same again, and a file name within its folder.
  std::optional<bool> confirmed;
  std::string pcap;
  std::optional<CheckEvidence> evidence;
  std::map<Header, Value> flow;  // What the witness needs in headers that the model lacks.
};

struct PolicyReport {
  Schema schema;      // For the findings' packets.
  std::string basis;  // How far the model, and so each verdict, can be trusted.
  std::vector<Finding> findings;
  bool exhaustive = false;  // Nothing in the model is a guess from samples.
};

// The verdict on the flows that the model describes.
Finding decide(const PolicyCheck& check, const Model& model);
PolicyReport decide(const Policy& policy, const Model& model);

// The same for a file, but that a check on paths is unknown if other flows are known to take other
// ones. Throws UserError for a mistake in the policy.
PolicyReport check_policy(const std::filesystem::path& policy, const Model& model);

// Makes a finding that holds unknown, and leaves any other alone.
void cast_doubt(Finding& finding, const std::string& reason);
// Does so for each that rests on samples.
void require_exhaustive(PolicyReport& report);

std::string policy_report_text(const PolicyReport& report);
Json policy_report_json(const PolicyReport& report);  // {"checks": [...], "basis": "..."}
std::string policy_report_junit(const PolicyReport& report);
std::string witness_flow_text(const Finding& finding);  // "l4.sport=50123", or empty.
int exit_code(const PolicyReport& report);

}  // namespace nkprobe
