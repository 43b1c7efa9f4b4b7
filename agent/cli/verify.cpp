// The command verify.
#include "agent/live/verify.hpp"

#include <filesystem>

#include "agent/cli/conclude.hpp"
#include "agent/model/model_file.hpp"
#include "agent/report/verify_report.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {

int run_verify(const Arguments& arguments) {
  catch_interrupts();
  const Model model = load_model(arguments.model);
  const Config config = load_config(arguments.file);
  const std::filesystem::path folder = arguments.folder;
  if (!folder.empty()) make_folder(folder);
  const VerifyReport report = verify_model(model, config, {interrupted}, arguments.seed);
  const int code = conclude(arguments, report, verify_text, verify_json);
  if (!arguments.junit.empty()) write_atomically(arguments.junit, verify_junit(report));
  if (folder.empty()) return code;
  // A learned model's own report stays.
  const bool taken = std::filesystem::exists(folder / "observations.db");
  const std::filesystem::path page = folder / (taken ? "verify.html" : "report.html");
  write_atomically(folder / "verify.json", json_text(verify_json(report), 2) + "\n");
  write_atomically(page, verify_html(report, config.path.filename().string()));
  if (!arguments.json) print_result("The report is " + printable(page.string()) + "\n");
  return code;
}

}  // namespace nkprobe
