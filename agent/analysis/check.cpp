#include "agent/analysis/check.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>

#include "agent/analysis/clauses.hpp"
#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/traces.hpp"
#include "agent/text/errors.hpp"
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

}  // namespace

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
  const Spp wanted = packets_of(check, model);
  const std::vector<Objection> all = objections(check, model);
  if (object(Verdict::kViolated, all, wanted, model, finding) ||
      object(Verdict::kUnknown, all, wanted, model, finding)) {
    return finding;
  }
  finding.reason = beyond_scope(check, model);
  if (finding.reason.empty() && wanted == kDrop) finding.reason = "no packet in scope matches";
  if (!finding.reason.empty()) return finding;
  finding.verdict = Verdict::kHolds;
  for (const Objection& limit : all) {
    if (limit.verdict == Verdict::kHolds && spps.intersect(wanted, limit.packets) != kDrop) {
      finding.reason = limit.reason;
    }
  }
  if (!check.expect && !check.no_loops &&
      spps.intersect(wanted, packets_ending(model, End::kDelivered)) == kDrop) {
    finding.reason = "none of these packets is delivered";
  }
  return finding;
}

PolicyReport decide(const Policy& policy, const Model& model) {
  PolicyReport report{model.schema, verdict_sentence(model)};
  for (const std::string& sentence : uncovered_sentences(model)) report.basis += " " + sentence;
  for (const PolicyCheck& check : policy) report.findings.push_back(decide(check, model));
  report.exhaustive = model.status == Status::kExact || model.status == Status::kIntended;
  return report;
}

PolicyReport check_policy(const std::filesystem::path& policy, const Model& model) {
  const Policy checks = parse_policy(YamlNode::load(policy), model.schema, model.view);
  PolicyReport report = decide(checks, model);
  const std::string source_port(header_name(Header::kL4Sport));
  for (std::size_t i = 0; i < checks.size(); ++i) {
    Finding& finding = report.findings[i];
    if (!is_about_paths(checks[i])) continue;
    if (std::ranges::count(model.coverage.depends_on, source_port) > 0) {
      cast_doubt(finding,
                 "outcomes depend on l4.sport, which is not modelled; an audit tries other flows");
    } else if (finding.reason.empty() && model.coverage.assumed.contains(source_port) &&
               model.status != Status::kIntended) {
      finding.reason = "the model has one flow of each packet; an audit tries others";
    }
  }
  return report;
}

void cast_doubt(Finding& finding, const std::string& reason) {
  if (finding.verdict != Verdict::kHolds) return;
  finding.verdict = Verdict::kUnknown;
  finding.reason = reason;
}

void require_exhaustive(PolicyReport& report) {
  for (Finding& finding : report.findings) {
    if (finding.evidence ? finding.evidence->exhaustive : report.exhaustive) continue;
    cast_doubt(finding, "no packet is known to break it, but --strict needs every one tried");
  }
}

std::string_view verdict_name(Verdict verdict) {
  if (verdict == Verdict::kHolds) return "holds";
  return verdict == Verdict::kViolated ? "violated" : "unknown";
}

int exit_code(const PolicyReport& report) {
  const auto any = [&](Verdict verdict) {
    return std::ranges::count(report.findings, verdict, &Finding::verdict) > 0;
  };
  if (any(Verdict::kViolated)) return kExitFound;
  return any(Verdict::kUnknown) ? kExitInconclusive : kExitDone;
}

}  // namespace nkprobe
