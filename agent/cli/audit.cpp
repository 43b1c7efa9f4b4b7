// The command audit.
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "agent/cli/commands.hpp"
#include "agent/cli/dry_run.hpp"
#include "agent/cli/learn.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/live/audit.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {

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
