// The commands about a finished model: show, diff, check and verify.
#include <nlohmann/json.hpp>

#include "agent/audit/check.hpp"
#include "agent/audit/diff.hpp"
#include "agent/audit/nkpl_check.hpp"
#include "agent/audit/verify.hpp"
#include "agent/cli/commands.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/model/coverage.hpp"
#include "agent/model/model_file.hpp"
#include "agent/report/graphviz.hpp"
#include "agent/report/pictures.hpp"
#include "agent/rules/export.hpp"
#include "agent/rules/text.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {
namespace {

template <typename Report>
int conclude(const Arguments& arguments, const Report& report,
             std::string (*as_text)(const Report&), Json (*as_json)(const Report&)) {
  print_result(arguments.json ? json_text(as_json(report)) + "\n" : as_text(report));
  return exit_code(report);
}

std::vector<RuleTable> chosen_tables(const Model& model, const Arguments& arguments) {
  std::vector<RuleTable> tables = rule_tables(model);
  if (!arguments.switch_name) return tables;
  const Value sw = model.schema.parse(model.schema.field_named("sw"), *arguments.switch_name);
  std::erase_if(tables, [&](const RuleTable& table) { return table.actions.sw != sw; });
  return tables;
}

std::string exported(const Model& model, const Arguments& arguments) {
  if (arguments.format == "flows") return flows_text(model, arguments.switch_name);
  if (arguments.switch_name) throw UserError("--switch goes with the formats table and flows");
  if (arguments.format == "nkpl") return nkpl_text(model);
  if (arguments.format == "katch") return katch_text(model);
  const std::string dot =
      arguments.automaton ? automaton_dot(model) : topology_dot(model, switch_actions(model));
  return arguments.format == "dot" ? dot : svg_of(dot);
}

}  // namespace

int run_show(const Arguments& arguments) {
  const Model model = load_model(arguments.model);
  if (arguments.format != "table") {
    const std::string text = exported(model, arguments);
    if (model.status == Status::kInconclusive) print_notice(verdict_sentence(model));
    const Json json{
        {"status", status_name(model.status)}, {"format", arguments.format}, {"text", text}};
    print_result(arguments.json ? json_text(json) + "\n" : text);
  } else if (arguments.json) {
    print_result(tables_json(model, chosen_tables(model, arguments)));
  } else {
    print_result(tables_text(model, chosen_tables(model, arguments)));
  }
  return kExitDone;
}

int run_diff(const Arguments& arguments) {
  const Model first = load_model(arguments.model);
  const Model second = load_model(arguments.other_model);
  return conclude(arguments, diff_models(first, second), diff_text, diff_json);
}

int run_check(const Arguments& arguments) {
  std::optional<Model> model;
  if (!arguments.model.empty()) model = load_model(arguments.model);
  if (!is_yaml_file(arguments.file)) {
    return conclude(arguments, check_nkpl(arguments.file, model ? &*model : nullptr),
                    nkpl_report_text, nkpl_report_json);
  }
  if (!model) throw UserError("a policy is checked against a model; name one with --model");
  return conclude(arguments, check_policy(arguments.file, *model), policy_report_text,
                  policy_report_json);
}

int run_verify(const Arguments& arguments) {
  catch_interrupts();
  const Model model = load_model(arguments.model);
  const Config config = load_config(arguments.file);
  return conclude(arguments, verify_model(model, config, {interrupted}), verify_text, verify_json);
}

}  // namespace nkprobe
