// Deciding a policy over every packet of a model.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/export/rules.hpp"
#include "agent/model/json.hpp"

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
};

struct PolicyReport {
  Schema schema;      // For the findings' packets.
  std::string basis;  // How far the model, and so each verdict, can be trusted.
  std::vector<Finding> findings;
};

// Throws UserError for a mistake in the policy.
PolicyReport check_policy(const std::filesystem::path& policy, const Model& model);

std::string policy_report_text(const PolicyReport& report);
Json policy_report_json(const PolicyReport& report);  // {"checks": [...], "basis": "..."}
int exit_code(const PolicyReport& report);

}  // namespace nkprobe
