#include "agent/report/verify_report.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <utility>

#include "agent/analysis/junit.hpp"
#include "agent/export/text.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostDriftsShown = 20;
constexpr std::size_t kMostDifferingLinesShown = 200;
constexpr std::size_t kMostOtherLinesShown = 40;  // Of each verdict.

std::size_t lines_with(const VerifyReport& report, LineVerdict verdict) {
  return static_cast<std::size_t>(std::ranges::count(report.lines, verdict, &LineResult::verdict));
}

std::string line_place(const LineResult& line) {
  return fmt::format("{}:{}", line.file, line.line);
}

std::string lines_text(const VerifyReport& report, LineVerdict verdict) {
  const std::size_t most =
      verdict == LineVerdict::kDiffers ? kMostDifferingLinesShown : kMostOtherLinesShown;
  std::string text;
  std::size_t count = 0;
  for (const LineResult& line : report.lines) {
    if (line.verdict != verdict || ++count > most) continue;
    text += wrapped(
        printable(fmt::format("{}: {}: {}", line_place(line), verdict_name(verdict), line.text)),
        4);
    if (!line.reason.empty()) text += wrapped("  " + printable(line.reason), 4);
    if (const auto& witness = line.witness) {
      text += drift_text(
          report, {witness->packet, witness->expected, witness->seen, {}, witness->remark}, "  ");
    }
  }
  if (count > most)
    text += fmt::format("{} more: {}; --json lists all.\n", grouped(count - most),
                        verdict_name(verdict));
  return text;
}

// One for each set of deciding rules, so that one wide change does not hide the others.
std::string drifts_text(const VerifyReport& report) {
  std::map<std::vector<std::string>, std::size_t> counts;
  for (const Drift& drift : drifts_without_a_line(report)) ++counts[drift.rules];
  std::string text;
  std::size_t shown = 0;
  for (const Drift& drift : drifts_without_a_line(report)) {
    const std::size_t alike = std::exchange(counts[drift.rules], 0);
    if (alike == 0 || ++shown > kMostDriftsShown) continue;
    if (!report.sources.empty()) text += "No change to one line explains this:\n";
    text += drift_text(report, drift, report.sources.empty() ? "" : "  ");
    if (alike > 1)
      text += fmt::format("{}and {} of the same rules\n", report.sources.empty() ? "" : "  ",
                          counted(alike - 1, "more probe"));
    text += "\n";
  }
  if (shown > kMostDriftsShown) text += "There are more; --json lists all.\n";
  return text;
}

Json drift_json(const Schema& schema, const Drift& drift) {
  Json json{{"packet", packet_json(schema, drift.packet)},
            {"expected", traces_json(schema, drift.expected)},
            {"seen", traces_json(schema, drift.seen)},
            {"rules", drift.rules}};
  if (!drift.remark.empty()) json["remark"] = drift.remark;
  return json;
}

Json drifts_json(const Schema& schema, const std::vector<Drift>& drifts) {
  Json list = Json::array();
  for (const Drift& drift : drifts) list.push_back(drift_json(schema, drift));
  return list;
}

JunitCase::Result junit_result_of(LineVerdict verdict, bool conclusive) {
  if (verdict == LineVerdict::kDiffers) return JunitCase::Result::kFailed;
  if (verdict == LineVerdict::kConfirmed) return JunitCase::Result::kPassed;
  return verdict == LineVerdict::kUnknown && !conclusive ? JunitCase::Result::kError
                                                         : JunitCase::Result::kSkipped;
}

}  // namespace

const std::vector<Drift>& drifts_without_a_line(const VerifyReport& report) {
  return report.sources.empty() ? report.drifts : report.unexplained;
}

std::string drift_text(const VerifyReport& report, const Drift& drift, const std::string& indent) {
  std::string text;
  for (const std::string& rule : drift.rules)
    text += wrapped(indent + "rule   " + printable(rule), indent.size() + 9);
  text += labelled_traces(report.schema, indent + (report.sources.empty() ? "model  " : "files  "),
                          drift.expected);
  text += labelled_traces(report.schema, indent + "wire   ", drift.seen);
  return drift.remark.empty() ? text : text + indent + drift.remark + "\n";
}

std::string verify_sentence(const VerifyReport& report) {
  const std::string probes = counted(report.probes, "probe");
  if (report.sources.empty()) {
    if (!report.drifts.empty()) {
      return fmt::format("Drift: {} of {} did not do what the model says.",
                         grouped(report.drifts.size()), probes);
    }
    return report.conclusive ? fmt::format("No drift: {} did what the model says.", probes)
                             : "No drift was seen, but the test is inconclusive.";
  }
  std::vector<std::string> counts;
  for (const LineVerdict verdict : kLineVerdicts) {
    const std::size_t count = lines_with(report, verdict);
    if (count > 0) counts.push_back(fmt::format("{} {}", grouped(count), verdict_name(verdict)));
  }
  if (counts.empty()) counts.emplace_back("none");
  const char* opening = !report.drifts.empty() ? "The device differs from its files"
                        : report.conclusive
                            ? "No difference was found"
                            : "No difference was found, but the test is inconclusive";
  return fmt::format("{}. Lines: {}. {} in {}{}.", opening, fmt::join(counts, ", "), probes,
                     counted(report.packets_sent, "packet"),
                     report.unexplained.empty()
                         ? ""
                         : fmt::format("; {} unexplained", grouped(report.unexplained.size())));
}

std::string verify_text(const VerifyReport& report) {
  std::string text;
  for (const LineVerdict verdict : {LineVerdict::kShadowed, LineVerdict::kUnsupported,
                                    LineVerdict::kUnknown, LineVerdict::kDiffers}) {
    const std::string lines = lines_text(report, verdict);
    if (!lines.empty()) text += lines + "\n";
  }
  text += drifts_text(report) + wrapped(verify_sentence(report), 2);
  for (const std::string& note : report.notes) text += wrapped(printable(note), 2);
  return text;
}

Json verify_json(const VerifyReport& report) {
  Json json{{"drifts", drifts_json(report.schema, report.drifts)},
            {"probes", report.probes},
            {"packets_sent", report.packets_sent},
            {"conclusive", report.conclusive},
            {"notes", report.notes}};
  if (report.sources.empty()) return json;
  json["unexplained"] = drifts_json(report.schema, report.unexplained);
  Json& rules = json["rules"] = Json::array();
  for (const LineResult& line : report.lines) {
    rules.push_back({{"file", line.file},
                     {"line", line.line},
                     {"text", line.text},
                     {"verdict", verdict_name(line.verdict)}});
    if (!line.reason.empty()) rules.back()["reason"] = line.reason;
    if (line.witness) rules.back()["witness"] = drift_json(report.schema, *line.witness);
  }
  return json;
}

std::string verify_junit(const VerifyReport& report) {
  std::vector<JunitCase> cases;
  for (const LineResult& line : report.lines) {
    const std::string verdict(verdict_name(line.verdict));
    cases.push_back({line_place(line) + ": " + line.text,
                     line_place(line),
                     junit_result_of(line.verdict, report.conclusive),
                     line.reason.empty() ? verdict : verdict + ": " + line.reason,
                     line.witness ? drift_text(report, *line.witness, "") : "",
                     {{"verdict", verdict}}});
  }
  const JunitCase::Result rest = !drifts_without_a_line(report).empty() ? JunitCase::Result::kFailed
                                 : report.conclusive                    ? JunitCase::Result::kPassed
                                                                        : JunitCase::Result::kError;
  cases.push_back({report.sources.empty() ? "no drift" : "nothing that the files do not explain",
                   "", rest, verify_sentence(report),
                   drifts_text(report) + fmt::format("{}", fmt::join(report.notes, "\n"))});
  return junit_xml("nkprobe verify", cases);
}

int exit_code(const VerifyReport& report) {
  if (!report.drifts.empty()) return kExitFound;
  return report.conclusive ? kExitDone : kExitInconclusive;
}

}  // namespace nkprobe
