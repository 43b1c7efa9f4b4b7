#include "agent/cli/learn.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <optional>
#include <utility>

#include "agent/analysis/diff.hpp"
#include "agent/analysis/offline.hpp"
#include "agent/cli/commands.hpp"
#include "agent/cli/dry_run.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/live/learn_live.hpp"
#include "agent/model/model_file.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

namespace fs = std::filesystem;

constexpr double kShareForDifferences = 0.05;  // Of a budget, with --expect.

RunResult learn_file(const Arguments& arguments, bool only_read) {
  ProgressLine line(arguments.quiet);
  RunResult run = learn_offline(
      arguments.file,
      {arguments.expression, arguments.behaviour.value_or(Behaviour::kNetwork), arguments.algorithm,
       arguments.paper, [only_read] { return only_read || interrupted(); },
       [&](const Progress& progress) { line.show(progress); }});
  run.summary.seed = arguments.seed.value_or(1);
  return run;
}

int finish(const RunResult& run, const Arguments& arguments, const RunFolder& folder,
           const ExpectedModel* expected = nullptr) {
  folder.save(run);
  folder.save_report(run, arguments.file);
  Json json = summary_json(run);
  std::string text = fmt::format("{}{:<10}{}\n", summary_text(run), "Report",
                                 printable((folder.path() / "report.html").string()));
  if (expected != nullptr && run.model.scope != kDrop) {
    const ModelDiff diff = expected->differences(run.model);
    json["expected"] = diff_json(diff);
    text += expectation_text(diff);
    write_atomically(folder.path() / "summary.json", json_text(json, 2) + "\n");
  }
  if (arguments.json) {
    print_result(json);
  } else {
    print_result(text);
  }
  return run.model.status == Status::kInconclusive ? kExitInconclusive : kExitDone;
}

int learn_without_wire(const Arguments& arguments) {
  if (arguments.dry_run) {
    learn_file(arguments, true);
    print_result(
        std::string(arguments.json ? "{\"dry_run\":true}\n" : "The target is in order.\n"));
    return kExitDone;
  }
  const RunFolder folder(arguments.folder);
  const fs::path store = folder.path() / "observations.db";
  if (!arguments.fresh && fs::exists(store)) {
    throw UserError(arguments.folder + " holds a live run; pick another folder, or add --fresh");
  }
  const RunResult run = learn_file(arguments, false);
  fs::remove(store);
  return finish(run, arguments, folder);
}

}  // namespace

Config with_budget(Config config, const Arguments& arguments) {
  if (!arguments.budget.empty()) config.probing.budget = parse_budget(arguments.budget);
  return config;
}

LiveResult learn_config(const Config& config, const Arguments& arguments, const RunFolder& folder,
                        FurtherPackets further_packets, const ExpectedModel* expected) {
  ProgressLine line(arguments.quiet);
  LearnOptions options{folder.path(),       arguments.fresh, arguments.seed,
                       arguments.algorithm, arguments.paper, interrupted};
  options.on_progress = [&](const Progress& progress) { line.show(progress); };
  options.on_notice = [&](const std::string& notice) {
    line.clear();
    print_notice(notice);
  };
  if (!further_packets) options.further_share = kShareForDifferences;
  options.further_packets = std::move(further_packets);
  if (expected != nullptr) {
    options.first_packets = expected->first_packets();
    options.further_packets = expected->further_packets(std::move(options.further_packets));
  }
  return learn_live(with_budget(config, arguments), options);
}

int run_learn(const Arguments& arguments) {
  const bool live = is_yaml_file(arguments.file);
  const bool topology = is_topology_file(arguments.file);
  if (!arguments.expression.empty() && (live || topology)) {
    throw UserError("--expr picks a binding of an NKPL file, and the target is not one");
  }
  if (arguments.behaviour && !topology) {
    throw UserError("--behaviour is for a .gml or .graphml topology, and the target is not one");
  }
  if (!live && !(arguments.budget.empty() && arguments.expected_model.empty())) {
    throw UserError("--budget and --expect are for a live target, and this one is a file");
  }
  catch_interrupts();
  if (!live) return learn_without_wire(arguments);
  Config config = with_budget(load_config(arguments.file), arguments);
  std::optional<ExpectedModel> expected;
  if (!arguments.expected_model.empty())
    expected.emplace(load_model(arguments.expected_model), config);
  if (arguments.dry_run) return dry_run(config, arguments.json);
  const RunFolder folder(arguments.folder);
  const LiveResult run =
      learn_config(config, arguments, folder, {}, expected ? &*expected : nullptr);
  return finish(run, arguments, folder, expected ? &*expected : nullptr);
}

}  // namespace nkprobe
