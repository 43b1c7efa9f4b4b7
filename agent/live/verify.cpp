#include "agent/live/verify.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "agent/export/text.hpp"
#include "agent/live/verify_packets.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/translate.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostDriftsShown = 20;
constexpr double kShareOfLearning = 0.04;

// What the rules leave of a small share of learning's probes, and a second's worth at most.
std::size_t spare_probes(const Coverage& coverage, const Probing& probing, std::size_t spent) {
  double learned =
      coverage.enumerated ? coverage.scope_size : static_cast<double>(coverage.fresh_samples);
  for (const Sweep& sweep : coverage.sweeps)
    learned += static_cast<double>(sweep.cells) * sweep.passes;
  double budget = kShareOfLearning * learned;
  if (probing.max_packets > 0)
    budget = std::min(budget, kShareOfLearning * static_cast<double>(probing.max_packets));
  return static_cast<std::size_t>(
      std::clamp(budget - static_cast<double>(spent), 0.0, probing.rate));
}

}  // namespace

VerifyReport verify_model(const Model& stored, const Config& given, WireOptions options) {
  if (stored.view != given.view || stored.schema.fields != given.schema.fields) {
    throw UserError(fmt::format(
        "the model has the view '{}' and the fields {}, but {} has '{}' and {}; use the config "
        "that the model was learned with",
        view_name(stored.view), fmt::join(stored.schema.field_names(), ", "), given.path.string(),
        view_name(given.view), fmt::join(given.schema.field_names(), ", ")));
  }
  Config config = given;
  extend_schema(config.schema, stored.schema);
  Model model = translate(stored, config.schema, std::make_shared<SppManager>());
  SppManager& spps = *model.spps;
  VerifyReport report{config.schema};
  if (model.status == Status::kInconclusive) {
    report.conclusive = false;
    report.notes.push_back(verdict_sentence(model));
    return report;
  }
  const Spp allowed = spps.intersect(model.scope, scope_test(spps, config));
  if (allowed == kDrop) {
    throw UserError("the model's scope and the config's have no packet in common");
  }
  if (allowed != model.scope) {
    report.notes.emplace_back(
        "Part of the model is outside the config's scope, and was not probed.");
  }
  model.scope = allowed;

  const Space space(config);
  std::vector<Packet> packets = covering_packets(model, space);
  const std::size_t spare = spare_probes(model.coverage, config.probing, packets.size());
  for (Packet& packet : spaced_packets(model, space, spare, {std::random_device()(), 0})) {
    packets.push_back(std::move(packet));
  }
  std::sort(packets.begin(), packets.end());
  packets.erase(std::unique(packets.begin(), packets.end()), packets.end());
  std::vector<PacketTester::Answer> expected;
  expected.reserve(packets.size());
  for (const Packet& packet : packets) {
    expected.push_back({predict(model, packet), spps.holds(model.balanced, packet)});
  }
  PacketTester tester(config, std::move(options));
  std::vector<PacketTester::Answer> seen = tester.ask(packets, expected);
  for (std::size_t i = 0; i < packets.size(); ++i) {
    if (seen[i].traces == expected[i].traces) continue;
    report.drifts.push_back({packets[i], std::move(expected[i].traces), std::move(seen[i].traces)});
  }
  report.schema = tester.wire().schema();
  report.probes = packets.size();
  report.packets_sent = tester.wire().packets_sent();
  return report;
}

std::string verify_text(const VerifyReport& report) {
  std::string text;
  for (std::size_t i = 0; i < std::min(report.drifts.size(), kMostDriftsShown); ++i) {
    text += labelled_traces(report.schema, "model  ", report.drifts[i].expected);
    text += labelled_traces(report.schema, "wire   ", report.drifts[i].seen);
    text += "\n";
  }
  if (!report.drifts.empty()) {
    text += fmt::format("Drift: {} of {} did not do what the model says.\n",
                        grouped(report.drifts.size()), counted(report.probes, "probe"));
  } else if (report.conclusive) {
    text += fmt::format("No drift: {} did what the model says.\n", counted(report.probes, "probe"));
  }
  for (const std::string& note : report.notes) text += printable(note) + "\n";
  return text;
}

Json verify_json(const VerifyReport& report) {
  Json drifts = Json::array();
  for (const Drift& drift : report.drifts) {
    drifts.push_back({{"packet", packet_json(report.schema, drift.packet)},
                      {"expected", traces_json(report.schema, drift.expected)},
                      {"seen", traces_json(report.schema, drift.seen)}});
  }
  return {{"drifts", std::move(drifts)},
          {"probes", report.probes},
          {"packets_sent", report.packets_sent},
          {"conclusive", report.conclusive},
          {"notes", report.notes}};
}

int exit_code(const VerifyReport& report) {
  if (!report.drifts.empty()) return kExitFound;
  return report.conclusive ? kExitDone : kExitInconclusive;
}

}  // namespace nkprobe
