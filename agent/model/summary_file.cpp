#include "agent/model/summary_file.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "agent/model/coverage_text.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

double to_microseconds(double seconds) { return std::round(seconds * 1e6) / 1e6; }

}  // namespace

Json summary_json(const RunResult& run) {
  const auto& [model, summary] = run;
  Json json{{"version", 1}, {"status", status_name(model.status)}};
  if (model.status == Status::kInconclusive) json["reason"] = model.reason;
  json.update(Json{{"view", view_name(model.view)},
                   {"seed", summary.seed},
                   {"probes", summary.probes},
                   {"packets_sent", summary.packets_sent},
                   {"membership_queries", summary.learner.membership_queries},
                   {"equivalence_queries", summary.learner.equivalence_queries},
                   {"counterexamples", summary.learner.counterexamples},
                   {"states", summary.learner.states},
                   {"seconds", to_microseconds(summary.seconds)},
                   {"loss", summary.loss},
                   {"balanced", model.balanced != kDrop},
                   {"unmodelled_changes", summary.unmodelled_changes},
                   {"coverage", coverage_json(model)},
                   {"counters", Json::object()}});
  for (const auto& [reason, count] : summary.counters) json["counters"][reason] = count;
  return json;
}

std::string unmodelled_sentence(const Summary& summary) {
  return fmt::format("The target also changes {}, which the model leaves out.",
                     fmt::join(summary.unmodelled_changes, ", "));
}

std::string summary_text(const RunResult& run) {
  const auto& [model, summary] = run;
  std::string text;
  const auto row = [&](std::string_view label, const std::string& content) {
    text += fmt::format("{:<10}{}\n", label, printable(content));
  };
  const auto rows = [&](std::string_view label, const std::vector<std::string>& sentences) {
    for (const std::string& sentence : sentences) row(std::exchange(label, ""), sentence);
  };
  row("Status", fmt::format("{}. {}", status_name(model.status), verdict_sentence(model)));
  rows("Covered", covered_sentences(model));
  rows("Limits", uncovered_sentences(model));
  if (!summary.unmodelled_changes.empty()) {
    row("Changed", unmodelled_sentence(summary));
  }
  if (model.view != View::kExpression) {
    row("Wire",
        fmt::format("{}, {} sent in this run, {:.2g}% lost", counted(summary.probes, "probe"),
                    counted(summary.packets_sent, "packet"), 100 * summary.loss));
  }
  const LearnerCounts& counts = summary.learner;
  row("Learner",
      fmt::format("{}, {}, {} membership and {} equivalence queries",
                  counted(counts.states, "state"),
                  counted(counts.counterexamples, "counterexample"),
                  grouped(counts.membership_queries), grouped(counts.equivalence_queries)));
  row("Time", duration_text(summary.seconds));
  return text;
}

}  // namespace nkprobe
