#include "agent/analysis/check.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "agent/analysis/clauses.hpp"
#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/traces.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostPlacesSought = 64;

// What the check asks about that was never probed; empty if there is nothing.
std::string beyond_scope(const PolicyCheck& check, const Model& model) {
  SppManager& spps = *model.spps;
  Match outside;
  for (const auto& [field, values] : check.match) {
    ValueSet rest = values - values_in(spps, model.scope, field);
    if (!rest.empty() && values != ValueSet::all()) outside.push_back({field, std::move(rest)});
  }
  for (const Match& place : check.from) {
    if (spps.intersect(model.scope, match_test(spps, place)) == kDrop) outside = place;
  }
  return outside.empty() ? "" : match_text(model.schema, outside) + " is outside the model's scope";
}

void find_places(const Objection& objection, Spp packets, const Model& model, Finding& finding) {
  const std::optional<FieldId> sw = model.schema.find(Header::kSwitch);
  if (!objection.culprit || !sw || model.view == View::kBox) return;
  SppManager& spps = *model.spps;
  for (const Match& match : packet_set(spps, packets, kSkip, kMostPlacesSought).matches) {
    const Packet packet = least_packet(spps, match_test(spps, match), model.schema.fields.size());
    for (const Trace& trace : predict(model, packet)) {
      for (const std::size_t hop : objection.culprit(trace)) {
        const std::string name = model.schema.format(*sw, trace.hops[hop][*sw]);
        if (std::ranges::count(finding.places, name) == 0) finding.places.push_back(name);
      }
    }
  }
}

// Gives the finding this verdict if any of the packets has such an objection.
bool object(Verdict verdict, const std::vector<Objection>& all, Spp wanted, const Model& model,
            Finding& finding) {
  SppManager& spps = *model.spps;
  Spp total = kDrop;
  std::set<std::string> reasons;
  for (const Objection& objection : all) {
    const Spp packets = spps.intersect(wanted, objection.packets);
    if (objection.verdict != verdict || packets == kDrop) continue;
    total = spps.unite(total, packets);
    reasons.insert(objection.reason);
    find_places(objection, packets, model, finding);
  }
  if (total == kDrop) return false;
  finding.verdict = verdict;
  finding.reason = fmt::format("{}{}", verdict == Verdict::kViolated ? "packets are " : "",
                               fmt::join(reasons, verdict == Verdict::kViolated ? ", or " : "; "));
  finding.packets = packet_set(spps, total, model.scope);
  finding.witness = least_packet(spps, total, model.schema.fields.size());
  finding.traces = predict(model, *finding.witness);
  finding.balanced = spps.holds(model.balanced, *finding.witness);
  return true;
}

Finding decide(const PolicyCheck& check, const Model& model) {
  SppManager& spps = *model.spps;
  Finding finding{check.name, check.where};
  if (model.status == Status::kInconclusive) {
    finding.reason = "the model is inconclusive";
    return finding;
  }
  if (!check.unmodelled_match.empty()) {
    finding.reason = fmt::format("{} is not modelled", header_name(check.unmodelled_match[0]));
    return finding;
  }
  Spp from = check.from.empty() ? kSkip : kDrop;
  for (const Match& place : check.from) from = spps.unite(from, match_test(spps, place));
  const Spp wanted =
      spps.intersect(model.scope, spps.intersect(from, match_test(spps, check.match)));
  const std::vector<Objection> all = objections(check, model);
  if (object(Verdict::kViolated, all, wanted, model, finding) ||
      object(Verdict::kUnknown, all, wanted, model, finding)) {
    return finding;
  }
  finding.reason = beyond_scope(check, model);
  if (finding.reason.empty() && wanted == kDrop) finding.reason = "no packet in scope matches";
  if (!finding.reason.empty()) return finding;
  finding.verdict = Verdict::kHolds;
  if (!check.expect && !check.no_loops &&
      spps.intersect(wanted, packets_ending(model, End::kDelivered)) == kDrop) {
    finding.reason = "none of these packets is delivered";
  }
  return finding;
}

}  // namespace

std::string_view verdict_name(Verdict verdict) {
  if (verdict == Verdict::kHolds) return "holds";
  return verdict == Verdict::kViolated ? "violated" : "unknown";
}

PolicyReport check_policy(const std::filesystem::path& policy, const Model& model) {
  PolicyReport report{model.schema, verdict_sentence(model)};
  for (const std::string& sentence : uncovered_sentences(model)) report.basis += " " + sentence;
  for (const PolicyCheck& check : parse_policy(YamlNode::load(policy), model.schema, model.view)) {
    report.findings.push_back(decide(check, model));
  }
  return report;
}

std::string policy_report_text(const PolicyReport& report) {
  std::string text;
  const auto line = [&](std::string_view label, const std::string& content) {
    text += fmt::format("{:10}{:<9}{}\n", "", label, printable(content));
  };
  for (const Finding& finding : report.findings) {
    text += fmt::format("{:<10}{}\n", verdict_name(finding.verdict), printable(finding.name));
    if (!finding.reason.empty()) line("why", finding.reason);
    if (!finding.places.empty()) line("at", fmt::to_string(fmt::join(finding.places, ", ")));
    std::string_view label = "packets";
    for (const std::string& set : packet_set_lines(report.schema, finding.packets)) {
      line(std::exchange(label, ""), set);
    }
    label = "witness";
    for (const Trace& trace : finding.traces) {
      line(std::exchange(label, ""), trace_text(report.schema, trace));
    }
    if (finding.confirmed) {
      line("wire", *finding.confirmed ? "confirmed, in " + finding.pcap : "not confirmed");
    }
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
    if (finding.witness) {
      json["packets"] = packet_set_json(report.schema, finding.packets);
      json["complete"] = finding.packets.complete;
      json["places"] = finding.places;
      json["witness"] = packet_json(report.schema, *finding.witness);
      json["traces"] = traces_json(report.schema, finding.traces);
    }
    if (finding.confirmed) json["confirmed"] = *finding.confirmed;
    if (!finding.pcap.empty()) json["pcap"] = finding.pcap;
  }
  return {{"checks", std::move(checks)}, {"basis", report.basis}};
}

int exit_code(const PolicyReport& report) {
  const auto any = [&](Verdict verdict) {
    return std::ranges::count(report.findings, verdict, &Finding::verdict) > 0;
  };
  if (any(Verdict::kViolated)) return kExitFound;
  return any(Verdict::kUnknown) ? kExitInconclusive : kExitDone;
}

}  // namespace nkprobe
