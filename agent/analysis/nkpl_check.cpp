#include "agent/analysis/nkpl_check.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/analysis/program.hpp"
#include "agent/analysis/readings.hpp"
#include "agent/export/export.hpp"
#include "agent/export/pictures.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/marks.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

void bind_model(const Model& model, NkplHost& host) {
  host.bindings = {{"model", traces_ending(model, End::kDelivered)},
                   {"looping", automaton_of(packets_ending(model, End::kLoop))},
                   {"balanced", automaton_of(model.balanced)},
                   {"scope", automaton_of(model.scope)}};
  for (auto& [name, traces] : undelivered_traces(model)) host.bindings[name] = std::move(traces);
}

// A switch or a port by its name, or a value such as `tcp`.
std::optional<Value> named_value(const Schema& schema, FieldId field, const std::string& name) {
  try {
    return schema.parse(field, name);
  } catch (const UserError&) {
    if (schema.plain_numbers) return schema.switches.find(name);
    if (name == kDestination && schema.fields[field].header == Header::kSwitch) {
      return Names(schema.switches).add(name);  // The model need not have seen it.
    }
    return name == "chosen" ? std::optional(kAnyValue) : std::nullopt;
  }
}

NkplLine line_of(const NkplCheck& check) {
  return {true,
          check.where,
          check.text,
          check.holds,
          check.counterexample.value_or(GuardedString{}),
          check.on_left};
}

// Whether the check fails on the input of the line's counterexample, and on the same side.
bool fails_alike(const NkplLine& line, const NkplCheck& check, SppManager& spps) {
  const Automaton only = line.on_left ? subtract(spps, check.left, check.right)
                                      : subtract(spps, check.right, check.left);
  return spps.holds(live_packets(spps, only)[0], line.counterexample[0]);
}

// Runs the checks again on each reading, and keeps the verdicts on which all of them agree. A
// failed `==` must also fail for one input in all, since the truth may lie between two readings.
void settle_checks(const NkplProgram& program, const std::vector<Model>& readings, NkplHost host,
                   std::vector<NkplLine>& lines) {
  for (const Model& reading : readings) {
    auto line = lines.begin();
    host.on_check = [&](const NkplCheck& check) {
      line = std::find_if(line, lines.end(), [](const NkplLine& it) { return it.is_check; });
      if (&reading == readings.data()) *line = line_of(check);
      line->decided = line->decided && line->holds == check.holds &&
                      (line->counterexample.empty() || fails_alike(*line, check, *reading.spps));
      ++line;
    };
    bind_model(reading, host);
    run_program(program, *reading.spps, host);
  }
  for (NkplLine& line : lines) {
    if (!line.decided) line.counterexample.clear();
  }
}

}  // namespace

NkplReport check_nkpl(const std::filesystem::path& file, const Model* model) {
  const NkplProgram program = load_program(file, model != nullptr ? &model->schema : nullptr);
  NkplReport report{model != nullptr ? model->schema : plain_schema(program.fields())};
  const auto spps = model != nullptr ? model->spps : std::make_shared<SppManager>();
  NkplHost host;
  if (model != nullptr) {
    bind_model(*model, host);
    report.basis = verdict_sentence(*model);
    report.conclusive = model->status != Status::kInconclusive;
  }
  host.value_named = [&](FieldId field, const std::string& name) {
    return named_value(report.schema, field, name);
  };
  ProgramTerms terms;
  if (model != nullptr) {
    host.on_name = [&](const std::string& name) { terms.names_unknown |= name == "unknown"; };
    host.on_values = [&](FieldId field, Range range) {
      terms.values[field].insert({range.lo, range.hi});
    };
  }
  host.on_check = [&](const NkplCheck& check) { report.lines.push_back(line_of(check)); };
  host.on_print = [&](const Automaton& automaton) {
    report.lines.push_back({.text = expression_text(report.schema, *spps, automaton)});
  };
  host.on_print_value = [&](Range range) {
    const std::string end = range.lo == range.hi ? "" : ".." + decimal(range.hi);
    report.lines.push_back({.text = decimal(range.lo) + end});
  };
  host.on_graphviz = [&](const std::string& folder, const Automaton& automaton) {
    make_folder(folder);
    const std::filesystem::path path = std::filesystem::path(folder) / "automaton.dot";
    write_atomically(path, automaton_dot({spps, report.schema, View::kExpression, automaton}));
    report.lines.push_back({.text = "wrote " + path.string()});
  };
  if (run_program(program, *spps, host).last_bound.empty() && report.lines.empty()) {
    throw UserError(file.string() + " has nothing to check; write a line such as 'check a == b'");
  }
  if (model == nullptr) return report;
  const std::vector<Model> readings = readings_of(*model, terms);
  const auto differs = [&](const Model& it) { return it.automaton != model->automaton; };
  if (std::ranges::any_of(readings, differs)) {
    settle_checks(program, readings, {.value_named = host.value_named}, report.lines);
  }
  return report;
}

std::string nkpl_report_text(const NkplReport& report) {
  std::string text;
  std::size_t checks = 0;
  std::size_t held = 0;
  for (const NkplLine& line : report.lines) {
    if (!line.is_check) {
      text += printable(line.text, true) + "\n";
      continue;
    }
    ++checks;
    held += line.holds && line.decided ? 1 : 0;
    text += fmt::format("{:<10}{}: {}\n", report.verdict(line), printable(line.where),
                        printable(line.text));
    if (!line.decided) {
      text +=
          fmt::format("{:10}it hangs on an unknown end, or on a rewrite that is no constant\n", "");
    }
    if (line.counterexample.empty()) continue;
    text +=
        fmt::format("{:10}only the {} side has this trace:\n", "", line.on_left ? "left" : "right");
    for (const Packet& packet : line.counterexample) {
      text += fmt::format("{:12}{}\n", "", report.schema.format(packet));
    }
  }
  if (report.conclusive) text += fmt::format("{} of {} held.\n", held, counted(checks, "check"));
  return report.basis.empty() ? text : text + printable(report.basis) + "\n";
}

Json nkpl_report_json(const NkplReport& report) {
  Json json{{"checks", Json::array()}, {"printed", Json::array()}};
  for (const NkplLine& line : report.lines) {
    if (!line.is_check) {
      json["printed"].push_back(line.text);
      continue;
    }
    Json& check = json["checks"].emplace_back(
        Json{{"name", line.text}, {"verdict", report.verdict(line)}, {"where", line.where}});
    if (line.counterexample.empty()) continue;
    check["side"] = line.on_left ? "left" : "right";
    for (const Packet& packet : line.counterexample) {
      check["counterexample"].push_back(packet_json(report.schema, packet));
    }
  }
  if (!report.basis.empty()) json["basis"] = report.basis;
  return json;
}

int exit_code(const NkplReport& report) {
  if (!report.conclusive) return kExitInconclusive;
  const auto violated = [](const NkplLine& line) { return line.decided && !line.holds; };
  if (std::ranges::any_of(report.lines, violated)) return kExitFound;
  return std::ranges::all_of(report.lines, &NkplLine::decided) ? kExitDone : kExitInconclusive;
}

}  // namespace nkprobe
