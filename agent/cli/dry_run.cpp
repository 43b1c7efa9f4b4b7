#include "agent/cli/dry_run.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <nlohmann/json.hpp>

#include "agent/cli/terminal.hpp"
#include "agent/export/text.hpp"
#include "agent/live/equivalence/plan.hpp"
#include "agent/live/wire/wire.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {

int dry_run(const Config& config, bool json, const std::string& more_text, const Json& more_keys) {
  const Plan plan = plan_learning(config);
  check_wire(config);
  const Probing& probing = config.probing;
  // A budget is spent in full, but on a scope that can be enumerated for less.
  const Budget& budget = probing.budget;
  const double budget_seconds = std::chrono::duration<double>(budget.time).count();
  const double allowed = static_cast<double>(budget.packets) + budget_seconds * probing.rate;
  double fewest = plan.fewest_packets;
  double most = plan.most_packets;
  if (allowed > 0) {
    fewest = std::min(fewest, 0.8 * allowed);
    most = plan.enumerated ? std::min(most, allowed) : allowed;
  }
  const double packets = std::clamp(plan.usual_packets, fewest, most);
  const double seconds = packets / probing.rate;
  const Model model = blank_model(config);
  std::vector<std::string> steps;
  if (plan.enumerated) steps.emplace_back("every packet in scope");
  for (const Sweep& sweep : plan.sweeps) steps.push_back(sweep_text(sweep));
  if (plan.guesses > 0)
    steps.push_back(counted(plan.guesses, "probe") + " of hints and likely values");
  if (plan.samples > 0) steps.push_back(counted(plan.samples, "random sample"));
  if (json) {
    Json result{{"dry_run", true},
                {"scope", packet_set_json(model.schema, packet_set(*model.spps, model.scope))},
                {"scope_size", plan.scope_size},
                {"plan", steps},
                {"probes", plan.probes},
                {"packets", packets},
                {"packets_range", {std::floor(fewest), std::ceil(most)}},
                {"seconds_range", {fewest / probing.rate, most / probing.rate}},
                {"budget", {{"packets", budget.packets}, {"seconds", budget_seconds}}},
                {"rate", probing.rate},
                {"seconds", seconds},
                {"max_packets", probing.max_packets},
                {"contact", probing.contact}};
    if (more_keys.is_object()) result.update(more_keys);
    print_result(result);
    return kExitDone;
  }
  std::string text = fmt::format(
      "The config and its interfaces are in order. Nothing was sent.\n"
      "Scope    {}\nPlan     {}\n"
      "Cost     about {} probes, in {} to {} packets: {} to {} at {} packets a second\n",
      fmt::join(scope_lines(model), "\n         "), fmt::join(steps, "\n         "),
      grouped(plan.probes), approximate(std::floor(fewest)), approximate(std::ceil(most)),
      duration_text(fewest / probing.rate), duration_text(most / probing.rate),
      approximate(probing.rate));
  if (allowed > 0) {
    text += fmt::format(
        "Budget   {}: the run ends within it with its best model, and looks beyond the plan if it "
        "can\n",
        budget.packets > 0 ? counted(budget.packets, "packet") : duration_text(budget_seconds));
  } else if (!plan.enumerated) {
    text +=
        "         A target with many rules finer than the sweeps takes more; --budget bounds "
        "that.\n";
  }
  if (probing.max_packets > 0) {
    text += fmt::format(
        "Limit    {} packets a run{}\n", grouped(probing.max_packets),
        packets > static_cast<double>(probing.max_packets)
            ? ", which is too few: narrow the scope, set a budget, or resume until it is done"
            : "");
  }
  if (!probing.contact.empty()) text += "Contact  " + printable(probing.contact) + "\n";
  print_result(text + more_text);
  return kExitDone;
}

int dry_run(const Config& config, bool json) { return dry_run(config, json, "", Json()); }

}  // namespace nkprobe
