// The command check.
#include "agent/analysis/check.hpp"
#include "agent/analysis/junit.hpp"
#include "agent/analysis/nkpl_check.hpp"
#include "agent/cli/conclude.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {
namespace {

std::string nkpl_report_junit(const NkplReport& report) {
  std::vector<JunitCase> cases;
  for (const NkplLine& line : report.lines) {
    if (!line.is_check) continue;
    const std::string verdict(report.verdict(line));
    JunitCase& test = cases.emplace_back(JunitCase{line.text, line.where, {}, verdict});
    if (verdict == "violated") test.result = JunitCase::Result::kFailed;
    if (verdict == "unknown") test.result = JunitCase::Result::kError;
  }
  return junit_xml("checks", cases);
}

}  // namespace

int run_check(const Arguments& arguments) {
  std::optional<Model> model;
  if (!arguments.model.empty()) model = load_model(arguments.model);
  if (!is_yaml_file(arguments.file)) {
    NkplReport report = check_nkpl(arguments.file, model ? &*model : nullptr);
    if (arguments.strict && model && model->status == Status::kSampled) {
      for (NkplLine& line : report.lines) line.decided = line.decided && !line.holds;
    }
    if (!arguments.junit.empty()) write_atomically(arguments.junit, nkpl_report_junit(report));
    return conclude(arguments, report, nkpl_report_text, nkpl_report_json);
  }
  if (!model) throw UserError("a policy is checked against a model; name one with --model");
  PolicyReport report = check_policy(arguments.file, *model);
  if (arguments.strict) require_exhaustive(report);
  if (!arguments.junit.empty()) write_atomically(arguments.junit, policy_report_junit(report));
  return conclude(arguments, report, policy_report_text, policy_report_json);
}

}  // namespace nkprobe
