// The commands show and diff.
#include <nlohmann/json.hpp>

#include "agent/analysis/diff.hpp"
#include "agent/cli/commands.hpp"
#include "agent/cli/conclude.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/export/export.hpp"
#include "agent/export/graphviz.hpp"
#include "agent/export/pictures.hpp"
#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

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

}  // namespace nkprobe
