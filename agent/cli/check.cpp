// The command check.
#include "agent/analysis/check.hpp"
#include "agent/analysis/nkpl_check.hpp"
#include "agent/cli/conclude.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {

int run_check(const Arguments& arguments) {
  std::optional<Model> model;
  if (!arguments.model.empty()) model = load_model(arguments.model);
  if (!is_yaml_file(arguments.file)) {
    return conclude(arguments, check_nkpl(arguments.file, model ? &*model : nullptr),
                    nkpl_report_text, nkpl_report_json);
  }
  if (!model) throw UserError("a policy is checked against a model; name one with --model");
  PolicyReport report = check_policy(arguments.file, *model);
  if (arguments.strict) require_exhaustive(report);
  if (!arguments.junit.empty()) write_atomically(arguments.junit, policy_report_junit(report));
  return conclude(arguments, report, policy_report_text, policy_report_json);
}

}  // namespace nkprobe
