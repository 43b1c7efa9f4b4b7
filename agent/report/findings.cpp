#include "agent/report/findings.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/export/text.hpp"
#include "agent/report/html.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

std::string path_html(const Schema& schema, const Trace& trace, const Finding& finding) {
  const FieldId sw = schema.field_named("sw");
  std::string html = R"(<div class="path">)";
  for (std::size_t i = 0; i < trace.hops.size(); ++i) {
    const std::string name = schema.format(sw, trace.hops[i][sw]);
    std::string changes;
    for (FieldId field = 0; i > 0 && field < schema.fields.size(); ++field) {
      const Value value = trace.hops[i][field];
      if (field == sw || schema.fields[field].header == Header::kPort) continue;
      if (value == trace.hops[i - 1][field]) continue;
      changes += fmt::format("{}={} ", schema.fields[field].name, schema.format(field, value));
    }
    if (i > 0 && changes.empty() && trace.hops[i][sw] == trace.hops[i - 1][sw] && name != "?") {
      continue;
    }
    html += fmt::format(R"(<span class="{}">{}<small>{}</small></span> &rarr; )",
                        std::ranges::count(finding.places, name) > 0 ? "blamed" : "hop",
                        html_escaped(name), html_escaped(changes));
  }
  return html +
         fmt::format(R"(<span class="end">{}</span></div>)", ending_text(trace.end, trace.reply));
}

}  // namespace

std::string audit_verdict_html(const PolicyReport& audit) {
  const auto count = [&](Verdict verdict) {
    return std::ranges::count(audit.findings, verdict, &Finding::verdict);
  };
  const Verdict worst = count(Verdict::kViolated) > 0  ? Verdict::kViolated
                        : count(Verdict::kUnknown) > 0 ? Verdict::kUnknown
                                                       : Verdict::kHolds;
  return card_html(verdict_name(worst),
                   fmt::format("Of {}: {} violated, {} unknown, {} holding.",
                               counted(audit.findings.size(), "check"), count(Verdict::kViolated),
                               count(Verdict::kUnknown), count(Verdict::kHolds)),
                   "verdict");
}

std::string findings_html(const PolicyReport& audit) {
  std::string html = "<h2>Findings</h2>";
  for (const Finding& finding : audit.findings) {
    std::string body = fmt::format("<h3>{}</h3>", html_escaped(finding.name));
    if (!finding.reason.empty()) {
      body += fmt::format("<p>Why: {}.</p>", html_escaped(finding.reason));
    }
    if (finding.evidence) {
      body += fmt::format(
          "<p>Evidence: {}.</p>",
          html_escaped(evidence_text(*finding.evidence, finding.verdict == Verdict::kHolds)));
    }
    if (finding.witness) {
      body += list_html(packet_set_lines(audit.schema, finding.packets), "code");
      body += fmt::format("<p>Witness: <code>{}</code> <code>{}</code></p>",
                          html_escaped(audit.schema.format(*finding.witness)),
                          html_escaped(witness_flow_text(finding)));
    }
    for (const Trace& trace : finding.traces) body += path_html(audit.schema, trace, finding);
    if (!finding.pcap.empty()) {
      body += fmt::format(R"(<p>{0} on the wire: <a href="{1}">{1}</a></p>)",
                          finding.confirmed == true ? "Confirmed" : "Not confirmed",
                          html_escaped(finding.pcap));
    }
    html += card_html(verdict_name(finding.verdict), body);
  }
  return html;
}

}  // namespace nkprobe
