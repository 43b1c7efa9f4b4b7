#include "agent/report/report.hpp"

#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include <future>
#include <nlohmann/json.hpp>

#include "agent/export/pictures.hpp"
#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/report/assets.hpp"
#include "agent/report/curves.hpp"
#include "agent/report/findings.hpp"
#include "agent/report/html.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

std::string verdict_html(const RunResult& run, const PolicyReport* audit) {
  const auto& [model, summary] = run;
  std::string html;
  if (audit != nullptr) html += audit_verdict_html(*audit);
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

Figures run_figures(const RunResult& run) {
  const Summary& summary = run.summary;
  Figures figures;
  if (run.model.status == Status::kIntended) return figures;
  if (run.model.view != View::kExpression) {
    figures = {{grouped(summary.probes), "probes"},
               {grouped(summary.packets_sent), "packets sent"},
               {fmt::format("{:.2g}%", 100 * summary.loss), "lost"}};
  }
  figures.emplace_back(grouped(summary.learner.membership_queries), "membership queries");
  figures.emplace_back(grouped(summary.learner.equivalence_queries), "equivalence queries");
  figures.emplace_back(duration_text(summary.seconds), "in all");
  return figures;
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
  const std::string html = fmt::format(
      R"({verdict}{figures}{findings}
<h2>Topology</h2>{topology}
<h2>Rules</h2>
<p class="note">The first filter that matches drops, rejects, changes or passes a packet. The first
route that matches then decides. A reject is a drop with a reply. <span id="count"></span></p>
<input id="search" type="search" aria-label="Search the rules"
 placeholder="Search: a switch, a port, a prefix, or an IPv4 address inside one">
<div id="tables"><noscript>The rules need JavaScript; nkprobe show prints them too.</noscript></div>
<h2>Automaton</h2>
<p class="note">An arrow between states is one hop. A dashed arrow ends a trace.</p>{automaton}
{curves}
<script id="data" type="application/json">{rules}</script>
<script>{script}</script>)",
      fmt::arg("verdict", verdict_html(run, findings)),
      fmt::arg("figures", figures_html(run_figures(run))),
      fmt::arg("findings", findings != nullptr ? findings_html(*findings) : ""),
      fmt::arg("topology", has_switches ? picture_html(topology_dot(model, switches))
                                        : R"(<p class="note">The model has no switches.</p>)"),
      fmt::arg("automaton", automaton.get()), fmt::arg("curves", curves_html(run)),
      fmt::arg("rules", rules_json(model, tables)), fmt::arg("script", kReportScript));
  return page_html(target, html);
}

}  // namespace nkprobe
