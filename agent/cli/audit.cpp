// The command audit.
#include "agent/live/audit.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "agent/cli/commands.hpp"
#include "agent/cli/dry_run.hpp"
#include "agent/cli/learn.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/live/audit_flows.hpp"
#include "agent/live/expected_model.hpp"
#include "agent/model/model_file.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

int audit_dry_run(Audit& audit, bool json) {
  const Config& config = audit.learning_config();
  std::string text = "Checks   each costs up to this much more, if the limits allow:\n";
  Json checks = Json::array();
  for (std::size_t i = 0; i < audit.policy().size(); ++i) {
    const std::string& name = audit.policy()[i].name;
    const CheckEvidence plan = audit.evidence().planned(i);
    const std::uint64_t flows =
        flow_header(config) ? flows_planned(audit.evidence().packets(i).size()) : 0;
    const double packets = static_cast<double>(plan.tried + flows) * usual_packets_a_probe(config);
    const double seconds = packets / config.probing.rate;
    checks.push_back({{"name", name},
                      {"evidence",
                       {{"tried", plan.tried},
                        {"packets", count_json(plan.packets)},
                        {"exhaustive", plan.exhaustive}}},
                      {"flows", flows},
                      {"packets", packets},
                      {"seconds", seconds}});
    text +=
        fmt::format("{:9}{}\n{:11}{} {} packets{}: about {} sent, {}\n", "", printable(name), "",
                    plan.exhaustive ? "all" : grouped(plan.tried) + " of", count_text(plan.packets),
                    flows > 0 ? ", and " + counted(flows, "other flow") : "", approximate(packets),
                    duration_text(seconds));
  }
  return dry_run(config, json, text, {{"checks", std::move(checks)}});
}

}  // namespace

int run_audit(const Arguments& arguments) {
  catch_interrupts();
  Config config = load_config(arguments.file, true);
  // Learning gets only a part of the budget, which the audit works out.
  Arguments learning = arguments;
  learning.budget.clear();
  if (!arguments.budget.empty()) config.probing.budget = parse_budget(arguments.budget);
  std::optional<ExpectedModel> expected;
  if (!arguments.expected_model.empty()) {
    expected.emplace(load_model(arguments.expected_model), config);
  }
  Audit audit(std::move(config), arguments.policy, arguments.seed.value_or(1));
  if (arguments.dry_run) return audit_dry_run(audit, arguments.json);

  const RunFolder folder(arguments.folder);
  const FurtherPackets own = [&](const Model&, const Probed& probed, const Progress& spent) {
    return audit.evidence().next(probed, spent);
  };
  LiveResult run =
      learn_config(audit.learning_config(), learning, folder, own, expected ? &*expected : nullptr);
  folder.save(run);  // In case what follows is killed.
  PolicyReport report = audit.conclude(run, folder.path(), {interrupted});
  folder.save(run);
  if (arguments.strict) require_exhaustive(report);

  Json json = policy_report_json(report);
  json["summary"] = summary_json(run);
  std::string text = policy_report_text(report);
  if (expected) {
    const ModelDiff diff = expected->differences(run.model);
    json["expected"] = diff_json(diff);
    text += expectation_text(diff);
  }
  write_atomically(folder.path() / "audit.json", json_text(json, 2) + "\n");
  folder.save_report(run, arguments.file, &report);
  if (!arguments.junit.empty()) write_atomically(arguments.junit, policy_report_junit(report));
  if (arguments.json) {
    print_result(json);
  } else {
    print_result(fmt::format("{}The report is {}\n", text,
                             printable((folder.path() / "report.html").string())));
  }
  return exit_code(report);
}

}  // namespace nkprobe
