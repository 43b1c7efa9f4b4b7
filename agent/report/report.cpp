#include "agent/report/report.hpp"

#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include <algorithm>
#include <future>
#include <nlohmann/json.hpp>

#include "agent/export/graphviz.hpp"
#include "agent/export/pictures.hpp"
#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/report/assets.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

std::string html_escaped(std::string_view text) {
  return absl::StrReplaceAll(
      printable(text),
      {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&#39;"}});
}

std::string list_html(const std::vector<std::string>& lines, std::string_view tag = "span") {
  std::string html = "<ul>";
  for (const std::string& line : lines) {
    html += fmt::format("<li><{0}>{1}</{0}></li>", tag, html_escaped(line));
  }
  return html + "</ul>";
}

std::string card_html(std::string_view verdict, const std::string& rest, std::string_view id = "") {
  return fmt::format(R"(<div class="card {0}"{2}><b class="verdict">{0}</b> {1}</div>)", verdict,
                     rest, id.empty() ? "" : fmt::format(R"( id="{}")", id));
}

std::string verdict_html(const RunResult& run, const PolicyReport* audit) {
  const auto& [model, summary] = run;
  std::string html;
  if (audit != nullptr) {
    const auto count = [&](Verdict verdict) {
      return std::ranges::count(audit->findings, verdict, &Finding::verdict);
    };
    const Verdict worst = count(Verdict::kViolated) > 0  ? Verdict::kViolated
                          : count(Verdict::kUnknown) > 0 ? Verdict::kUnknown
                                                         : Verdict::kHolds;
    html +=
        card_html(verdict_name(worst),
                  fmt::format("Of {}: {} violated, {} unknown, {} holding.",
                              counted(audit->findings.size(), "check"), count(Verdict::kViolated),
                              count(Verdict::kUnknown), count(Verdict::kHolds)),
                  "verdict");
  }
  html += card_html(status_name(model.status), html_escaped(verdict_sentence(model)),
                    audit == nullptr ? "verdict" : "");
  std::vector<std::string> limits = uncovered_sentences(model);
  if (!summary.unmodelled_changes.empty()) {
    limits.push_back(unmodelled_sentence(summary));
  }
  if (model.scope != kSkip) limits.emplace_back("Nothing is known of packets outside the scope.");
  if (limits.empty()) limits.emplace_back("Nothing.");
  return html + fmt::format(R"(<div class="columns"><div><h3>Covered</h3>{}{}</div>)"
                            "<div><h3>Not covered</h3>{}</div></div>",
                            list_html(scope_lines(model), "code"),
                            list_html(covered_sentences(model)), list_html(limits));
}

std::string figures_html(const RunResult& run) {
  const Summary& summary = run.summary;
  std::string html = R"(<div class="figures">)";
  const auto add = [&](const std::string& figure, std::string_view label) {
    html += fmt::format("<div><b>{}</b>{}</div>", figure, label);
  };
  if (run.model.view != View::kExpression) {
    add(grouped(summary.probes), "probes");
    add(grouped(summary.packets_sent), "packets sent");
    add(fmt::format("{:.2g}%", 100 * summary.loss), "lost");
  }
  add(grouped(summary.learner.membership_queries), "membership queries");
  add(grouped(summary.learner.equivalence_queries), "equivalence queries");
  add(duration_text(summary.seconds), "in all");
  return html + "</div>";
}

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
  return html + fmt::format(R"(<span class="end">{}</span></div>)", end_name(trace.end));
}

std::string findings_html(const PolicyReport& audit) {
  std::string html = "<h2>Findings</h2>";
  for (const Finding& finding : audit.findings) {
    std::string body = fmt::format("<h3>{}</h3>", html_escaped(finding.name));
    if (!finding.reason.empty()) {
      body += fmt::format("<p>Why: {}.</p>", html_escaped(finding.reason));
    }
    if (finding.witness) {
      body += list_html(packet_set_lines(audit.schema, finding.packets), "code");
      body += fmt::format("<p>Witness: <code>{}</code></p>",
                          html_escaped(audit.schema.format(*finding.witness)));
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

std::string picture_html(const std::string& dot) {
  try {
    return R"(<div class="picture">)" + svg_of(dot) + "</div>";
  } catch (const UserError& error) {
    return fmt::format(R"(<p class="note">No picture: {}</p>)", html_escaped(error.what()));
  }
}

std::string curve_html(const std::vector<Progress>& curve, std::string_view label,
                       std::uint64_t Progress::*measure) {
  std::uint64_t most = 0;
  for (const Progress& point : curve) most = std::max(most, point.*measure);
  if (most == 0) return "";
  const double seconds = std::max(curve.back().seconds, 1e-6);
  std::string points;
  for (const Progress& point : curve) {
    points +=
        fmt::format("{:.1f},{:.1f} ", 10 + 420 * point.seconds / seconds,
                    170 - 140 * static_cast<double>(point.*measure) / static_cast<double>(most));
  }
  return fmt::format(R"(<svg viewBox="0 0 440 195" role="img" aria-label="{0} over time">)"
                     R"(<text class="axis" x="10" y="20">{0}, up to {1}</text>)"
                     R"(<path d="M10 30V170H430" fill="none" stroke="#aab5bf"/>)"
                     R"(<polyline points="{2}" fill="none" stroke="#2760a0" stroke-width="2"/>)"
                     R"(<text class="axis" x="10" y="188">0</text>)"
                     R"(<text class="axis" x="430" y="188" text-anchor="end">{3}</text></svg>)",
                     label, grouped(most), points, duration_text(seconds));
}

std::string rules_json(const Model& model, const std::vector<RuleTable>& tables) {
  Json json = Json::array();
  for (const TableText& table : table_texts(model, tables)) {
    Json rules = Json::array();
    for (const TableText::Row& row : table.rows) {
      rules.push_back({row.filter ? "filter" : "route", row.match, row.action});
    }
    json.push_back({{"title", table.title}, {"rules", std::move(rules)}});
  }
  return absl::StrReplaceAll(json_text(json), {{"<", "\\u003c"}});  // It cannot end the element.
}

}  // namespace

std::string report_html(const RunResult& run, const std::string& target,
                        const PolicyReport* findings) {
  const Model& model = run.model;
  auto automaton = std::async(picture_html, automaton_dot(model));
  const std::vector<RuleTable> tables = rule_tables(model);
  std::vector<SwitchActions> switches;
  switches.reserve(tables.size());
  for (const RuleTable& table : tables) switches.push_back(table.actions);
  const bool has_switches = !switches.empty() && switches[0].sw;
  const std::vector<Progress>& curve = run.summary.curve;
  return fmt::format(
      R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>nkprobe: {target}</title><style>{style}</style></head><body>
<h1>nkprobe: {target}</h1>
{verdict}{figures}{findings}
<h2>Topology</h2>{topology}
<h2>Rules</h2>
<p class="note">The first filter that matches drops or changes a packet. The first route that
matches then decides. <span id="count"></span></p>
<input id="search" type="search" aria-label="Search the rules"
 placeholder="Search: a switch, a port, a prefix, or an IPv4 address inside one">
<div id="tables"><noscript>The rules need JavaScript; nkprobe show prints them too.</noscript></div>
<h2>Automaton</h2>
<p class="note">An arrow between states is one hop. A dashed arrow ends a trace.</p>{automaton}
<h2>Learning curve</h2><div class="columns">{probes}{boundaries}{counterexamples}</div>
<script id="data" type="application/json">{rules}</script>
<script>{script}</script></body></html>
)",
      fmt::arg("target", html_escaped(target)), fmt::arg("style", kReportStyle),
      fmt::arg("verdict", verdict_html(run, findings)), fmt::arg("figures", figures_html(run)),
      fmt::arg("findings", findings != nullptr ? findings_html(*findings) : ""),
      fmt::arg("topology", has_switches ? picture_html(topology_dot(model, switches))
                                        : R"(<p class="note">The model has no switches.</p>)"),
      fmt::arg("automaton", automaton.get()),
      fmt::arg("probes", curve_html(curve, "Probes", &Progress::probes)),
      fmt::arg("boundaries", curve_html(curve, "Boundaries found", &Progress::boundaries)),
      fmt::arg("counterexamples", curve_html(curve, "Counterexamples", &Progress::counterexamples)),
      fmt::arg("rules", rules_json(model, tables)), fmt::arg("script", kReportScript));
}

}  // namespace nkprobe
