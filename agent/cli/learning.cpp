// The commands that fill a folder: learn and audit.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>

#include <nlohmann/json.hpp>

#include "agent/audit/audit.hpp"
#include "agent/cli/commands.hpp"
#include "agent/cli/dry_run.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/model/model_file.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/offline/offline.hpp"
#include "agent/report/report.hpp"
#include "agent/session/session.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"
#include "probes/descriptor.hpp"

namespace nkprobe {
namespace {

namespace fs = std::filesystem;

// A run's folder, locked for as long as the process lives.
class RunFolder {
 public:
  explicit RunFolder(const std::string& path) : path_(path), lock_(open_folder(path)) {
    if (!lock_ || access(path.c_str(), W_OK) != 0) {
      throw UserError(fmt::format("cannot write to the folder {}: {}", path,
                                  std::generic_category().message(errno)));
    }
    if (flock(lock_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
      throw UserError(
          fmt::format("another nkprobe is using {}; wait for it, or pick another folder", path));
    }
  }

  const fs::path& path() const { return path_; }

  void save(const RunResult& run) const {
    // An earlier audit's verdicts must not pass for this model's.
    if (fs::exists(path_ / "audit.json")) {
      fs::rename(path_ / "audit.json", path_ / "audit.old.json");
    }
    write_atomically(path_ / "model.json", model_text(run.model));
    write_atomically(path_ / "summary.json", json_text(summary_json(run), 2) + "\n");
  }

  void save_report(const RunResult& run, const std::string& target,
                   const PolicyReport* findings = nullptr) const {
    write_atomically(path_ / "report.html",
                     report_html(run, fs::path(target).filename().string(), findings));
  }

 private:
  static int open_folder(const std::string& path) {
    if (path.empty()) throw UserError("name a folder for the results with -o DIR");
    make_folder(path);
    return open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  }

  fs::path path_;
  probes::Descriptor lock_;
};

RunResult learn_config(const Config& config, const Arguments& arguments, const RunFolder& folder) {
  ProgressLine line(arguments.quiet);
  return learn_live(
      config, {folder.path(), arguments.fresh, arguments.seed, arguments.algorithm, arguments.paper,
               interrupted, [&](const Progress& progress) { line.show(progress); },
               [&](const std::string& notice) {
                 line.clear();
                 print_notice(notice);
               }});
}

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

int run_audit(const Arguments& arguments) {
  catch_interrupts();
  const Config config = load_audit_config(arguments.file, arguments.policy);
  if (arguments.dry_run) return dry_run(config, arguments.json);
  const RunFolder folder(arguments.folder);
  const RunResult run = learn_config(config, arguments, folder);
  folder.save(run);
  const PolicyReport report =
      audit_model(run.model, config, arguments.policy, folder.path(), {interrupted});
  Json json = policy_report_json(report);
  json["summary"] = summary_json(run);
  write_atomically(folder.path() / "audit.json", json_text(json, 2) + "\n");
  folder.save_report(run, arguments.file, &report);
  if (arguments.json) {
    print_result(json);
  } else {
    print_result(fmt::format("{}The report is {}\n", policy_report_text(report),
                             printable((folder.path() / "report.html").string())));
  }
  return exit_code(report);
}

}  // namespace nkprobe
