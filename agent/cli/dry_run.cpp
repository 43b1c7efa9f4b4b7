#include "agent/cli/dry_run.hpp"

#include <fmt/format.h>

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
  // A traced probe is sent once whole and once for each hop; a drop is repeated.
  constexpr double kUsualHops = 8;
  const double packets =
      static_cast<double>(plan.probes) * (config.view == View::kTtl ? 1 + kUsualHops : 1);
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
      "Cost     about {} packets: {} at {} packets a second. Drops and rules add to that.\n",
      fmt::join(scope_lines(model), "\n         "), fmt::join(steps, "\n         "),
      approximate(packets), duration_text(seconds), approximate(probing.rate));
  if (probing.max_packets > 0) {
    text += fmt::format("Budget   {} packets a run{}\n", grouped(probing.max_packets),
                        packets > static_cast<double>(probing.max_packets)
                            ? ", which is too few: narrow the scope, or resume until it is done"
                            : "");
  }
  if (!probing.contact.empty()) text += "Contact  " + printable(probing.contact) + "\n";
  print_result(text + more_text);
  return kExitDone;
}

int dry_run(const Config& config, bool json) { return dry_run(config, json, "", Json()); }

}  // namespace nkprobe
