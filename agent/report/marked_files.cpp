// The report of `verify`: the user's files, with a verdict on each line.
#include <absl/strings/str_split.h>
#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "agent/import/sections.hpp"
#include "agent/report/html.hpp"
#include "agent/report/verify_report.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostFindingsCarded = 200;

constexpr std::string_view kMarkedFileStyle = R"css(
table.file td { white-space: pre-wrap; border-top: 0; padding: 0 .6rem; }
table.file td:first-child { width: 4rem; text-align: right; }
table.file td:nth-child(2) { width: 6.5rem; color: var(--tone); }
table.file tr[class] { background: var(--wash); }
table.file tr.differs { font-weight: 700; }
table.file small { display: block; color: var(--tone); font-family: system-ui, sans-serif; }
.unsupported { --tone: #9a6300; --wash: #fdf6e6; }
.shadowed, .out-of-scope { --tone: #55636f; --wash: #f1f3f5; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; margin: .3rem 0; font-size: 13px; }
)css";

std::string preformatted(const std::string& text) {
  std::string html;
  for (const absl::string_view line : absl::StrSplit(text, '\n', absl::SkipEmpty())) {
    html += html_escaped({line.data(), line.size()}) + "\n";
  }
  return "<pre>" + html + "</pre>";
}

std::string marked_row(const VerifyReport& report, std::size_t index, std::string text) {
  const LineResult& line = report.lines[index];
  std::ranges::replace(text, '\t', ' ');
  return fmt::format(
      R"(<tr class="{0}" id="rule-{1}"><td>{2}</td><td>{0}</td><td>{3}{4}</td></tr>)",
      verdict_name(line.verdict), index, line.line, html_escaped(text),
      line.reason.empty() ? "" : "<small>" + html_escaped(line.reason) + "</small>");
}

// JSON has many rules on a line, or many lines to a rule, so each is shown as its tool prints it.
std::string marked_file(const VerifyReport& report, const SourceFile& file) {
  std::multimap<std::uint32_t, std::size_t> marks;
  for (std::size_t i = 0; i < report.lines.size(); ++i) {
    if (report.lines[i].file == file.name) marks.emplace(report.lines[i].line, i);
  }
  const bool json = file.text.find("\"nftables\"") != std::string::npos ||
                    file.text.find("\"dst\"") != std::string::npos;
  std::string html;
  std::uint32_t number = 0;
  for (const absl::string_view raw : absl::StrSplit(file.text, '\n')) {
    std::string text = imports::as_displayed({raw.data(), raw.size()});
    const auto [first, last] = marks.equal_range(++number);
    for (auto mark = first; mark != last; ++mark) {
      html += marked_row(report, mark->second, json ? report.lines[mark->second].text : text);
    }
    if (first != last || json || trimmed(text).empty() || text == "!") continue;
    std::ranges::replace(text, '\t', ' ');
    html += fmt::format("<tr><td>{}</td><td></td><td>{}</td></tr>", number, html_escaped(text));
  }
  return fmt::format(R"(<h2>{}</h2><table class="file">{}</table>)", html_escaped(file.name), html);
}

std::string differences_html(const VerifyReport& report) {
  std::string html;
  std::size_t count = 0;
  for (std::size_t i = 0; i < report.lines.size(); ++i) {
    const LineResult& line = report.lines[i];
    if (!line.witness || ++count > kMostFindingsCarded) continue;
    html += card_html("differs",
                      fmt::format(R"(<a href="#rule-{}">{}:{}</a> <code>{}</code><p>{}.</p>{})", i,
                                  html_escaped(line.file), line.line, html_escaped(line.text),
                                  html_escaped(line.reason),
                                  preformatted(drift_text(report, *line.witness, ""))));
  }
  for (const Drift& drift : drifts_without_a_line(report)) {
    if (++count > kMostFindingsCarded) break;
    html += card_html("differs",
                      (report.sources.empty() ? "" : "No change to one line explains this.") +
                          preformatted(drift_text(report, drift, "")));
  }
  if (count > kMostFindingsCarded)
    html += R"(<p class="note">There are more; verify.json has all.</p>)";
  return html.empty() ? html : "<h2>Differences</h2>" + html;
}

}  // namespace

std::string verify_html(const VerifyReport& report, const std::string& target) {
  const char* verdict = !report.drifts.empty() ? "differs"
                        : report.conclusive    ? "confirmed"
                                               : "inconclusive";
  std::string html = card_html(verdict, html_escaped(verify_sentence(report)), "verdict") +
                     list_html(report.notes) + differences_html(report);
  for (const SourceFile& file : report.sources) html += marked_file(report, file);
  return page_html(target, html, kMarkedFileStyle);
}

}  // namespace nkprobe
