#include "agent/cli/learn.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "agent/analysis/offline.hpp"
#include "agent/cli/commands.hpp"
#include "agent/cli/dry_run.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/live/learn_live.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

namespace fs = std::filesystem;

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

int finish(const RunResult& run, const Arguments& arguments, const RunFolder& folder) {
  folder.save(run);
  folder.save_report(run, arguments.file);
  if (arguments.json) {
    print_result(summary_json(run));
  } else {
    print_result(fmt::format("{}{:<10}{}\n", summary_text(run), "Report",
                             printable((folder.path() / "report.html").string())));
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

LiveResult learn_config(const Config& config, const Arguments& arguments, const RunFolder& folder,
                        FurtherPackets further_packets) {
  ProgressLine line(arguments.quiet);
  return learn_live(
      config, {folder.path(), arguments.fresh, arguments.seed, arguments.algorithm, arguments.paper,
               interrupted, [&](const Progress& progress) { line.show(progress); },
               [&](const std::string& notice) {
                 line.clear();
                 print_notice(notice);
               },
               open_wire, std::move(further_packets)});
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
  catch_interrupts();
  if (!live) return learn_without_wire(arguments);
  const Config config = load_config(arguments.file);
  if (arguments.dry_run) return dry_run(config, arguments.json);
  const RunFolder folder(arguments.folder);
  return finish(learn_config(config, arguments, folder), arguments, folder);
}

}  // namespace nkprobe
