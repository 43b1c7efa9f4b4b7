// A policy's findings as text, JSON and JUnit.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <nlohmann/json.hpp>
#include <utility>

#include "agent/analysis/check.hpp"
#include "agent/analysis/junit.hpp"
#include "agent/export/text.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

std::string finding_details(const Schema& schema, const Finding& finding, int indent) {
  std::string text;
  const auto line = [&](std::string_view label, const std::string& content) {
    text += fmt::format("{:{}}{:<9}{}\n", "", indent, label, printable(content));
  };
  if (!finding.reason.empty()) line("why", finding.reason);
  if (finding.evidence) {
    line("evidence", evidence_text(*finding.evidence, finding.verdict == Verdict::kHolds));
  }
  if (!finding.places.empty()) line("at", fmt::to_string(fmt::join(finding.places, ", ")));
  std::string_view label = "packets";
  for (const std::string& set : packet_set_lines(schema, finding.packets)) {
    line(std::exchange(label, ""), set);
  }
  label = "witness";
  for (const Trace& trace : finding.traces)
    line(std::exchange(label, ""), trace_text(schema, trace));
  if (!finding.flow.empty()) line("flow", witness_flow_text(finding));
  if (finding.confirmed) {
    line("wire", *finding.confirmed ? "confirmed, in " + finding.pcap : "not confirmed");
  }
  return text;
}

}  // namespace

std::string witness_flow_text(const Finding& finding) {
  std::vector<std::string> words;
  words.reserve(finding.flow.size());
  for (const auto& [header, value] : finding.flow) {
    words.push_back(fmt::format("{}={}", header_name(header), decimal(value)));
  }
  return fmt::to_string(fmt::join(words, " "));
}

std::string policy_report_text(const PolicyReport& report) {
  constexpr int kIndent = 10;
  std::string text;
  for (const Finding& finding : report.findings) {
    text += fmt::format("{:<{}}{}\n{}", verdict_name(finding.verdict), kIndent,
                        printable(finding.name), finding_details(report.schema, finding, kIndent));
  }
  return fmt::format("{}\n{}\n", text, printable(report.basis));
}

Json policy_report_json(const PolicyReport& report) {
  Json checks = Json::array();
  for (const Finding& finding : report.findings) {
    Json& json = checks.emplace_back(Json{{"name", finding.name},
                                          {"verdict", verdict_name(finding.verdict)},
                                          {"where", finding.where}});
    if (!finding.reason.empty()) json["reason"] = finding.reason;
    if (finding.evidence) {
      json["evidence"] = evidence_json(*finding.evidence, finding.verdict == Verdict::kHolds);
    }
    if (finding.witness) {
      json["packets"] = packet_set_json(report.schema, finding.packets);
      json["complete"] = finding.packets.complete;
      json["places"] = finding.places;
      json["witness"] = packet_json(report.schema, *finding.witness);
      json["traces"] = traces_json(report.schema, finding.traces);
    }
    for (const auto& [header, value] : finding.flow) {
      json["flow"][std::string(header_name(header))] = static_cast<std::int64_t>(value);
    }
    if (finding.confirmed) json["confirmed"] = *finding.confirmed;
    if (!finding.pcap.empty()) json["pcap"] = finding.pcap;
  }
  return {{"checks", std::move(checks)}, {"basis", report.basis}};
}

std::string policy_report_junit(const PolicyReport& report) {
  std::vector<JunitCase> cases;
  for (const Finding& finding : report.findings) {
    JunitCase& test = cases.emplace_back(JunitCase{finding.name, finding.where});
    if (finding.verdict == Verdict::kViolated) test.result = JunitCase::Result::kFailed;
    if (finding.verdict == Verdict::kUnknown) test.result = JunitCase::Result::kError;
    test.message = fmt::format("{}: {}", verdict_name(finding.verdict), finding.reason);
    test.details = finding_details(report.schema, finding, 0);
    if (const std::optional<CheckEvidence>& evidence = finding.evidence) {
      test.properties = {{"evidence.tried", std::to_string(evidence->tried)},
                         {"evidence.packets", evidence->packets},
                         {"evidence.exhaustive", evidence->exhaustive ? "true" : "false"}};
    }
  }
  return junit_xml("policy", cases);
}

}  // namespace nkprobe
