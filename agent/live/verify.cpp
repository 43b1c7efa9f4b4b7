#include "agent/live/verify.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <random>

#include "agent/config/defaults.hpp"
#include "agent/export/text.hpp"
#include "agent/import/examination.hpp"
#include "agent/live/packet_tester.hpp"
#include "agent/live/verify_packets.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/marks.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "agent/model/translate.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr double kShareOfLearning = 0.04;
constexpr double kSecondsOfSamples = 5;  // For an imported model.
constexpr double kFewestSamples = 200;
constexpr double kMostSamples = 3000;

// What the rules leave of a small share of learning's probes, and a second's worth at most.
std::size_t spare_probes(const Coverage& coverage, const Probing& probing, std::size_t spent) {
  double learned =
      coverage.enumerated ? coverage.scope_size : static_cast<double>(coverage.fresh_samples);
  for (const Sweep& sweep : coverage.sweeps) {
    learned += static_cast<double>(sweep.cells) * sweep.passes;
  }
  double budget = kShareOfLearning * learned;
  if (probing.max_packets > 0) {
    budget = std::min(budget, kShareOfLearning * static_cast<double>(probing.max_packets));
  }
  return static_cast<std::size_t>(
      std::clamp(budget - static_cast<double>(spent), 0.0, probing.rate));
}

std::size_t samples_for_files(const Probing& probing) {
  double samples = std::clamp(probing.rate * kSecondsOfSamples, kFewestSamples, kMostSamples);
  for (const std::uint64_t limit : {probing.max_packets, probing.budget.packets}) {
    if (limit > 0) samples = std::min(samples, static_cast<double>(limit) / 10);
  }
  return static_cast<std::size_t>(samples);
}

// The config, left with the packets that the model speaks of.
Config narrowed_to(Config config, const Model& model) {
  SppManager& spps = *model.spps;
  const Space space(config);
  for (FieldId field = 0; field < config.scope.size(); ++field) {
    config.scope[field] = values_in(spps, model.scope, field) & config.scope[field];
  }
  for (Port& port : config.ports) {
    const Spp here = spps.intersect(spps.test(space.switch_field(), port.sw),
                                    spps.test(space.port_field(), port.pt));
    port.send = spps.intersect(here, model.scope) != kDrop;
  }
  return config;
}

// The wire may take a higher source port for a fresh flow, which a line must not tell apart.
Config with_steady_source_port(const imports::Intent& intent) {
  Config config = intent.config();
  if (is_set(config, Header::kL4Sport)) return config;
  const ValueSet fresh(Range{kDefaultSourcePort, header_range(Header::kL4Sport).hi});
  for (const imports::Rule& rule : intent.device().rules) {
    for (const imports::Test& test : rule.tests) {
      if (test.key != imports::Key::kSport || (test.values & fresh).empty() ||
          (fresh - test.values).empty())
        continue;
      config.fixed[Header::kL4Sport] = imports::held_value(config, config.ports[0], test.key);
    }
  }
  return config;
}

// A translation or a connection's mark is chosen for a flow's first packet, and then holds for
// those that differ from it only in their DSCP or their port of entry. The wire need show no sign
// of it.
bool decides_for_whole_flows(const imports::Device& device) {
  const auto decides = [](const imports::Step& step) {
    return step.op == imports::Step::Op::kSet &&
           (step.key == imports::Key::kConnMark ||
            (step.key == imports::Key::kState && step.mask != imports::kStateTracking));
  };
  return std::ranges::any_of(device.rules, [&](const imports::Rule& rule) {
    return rule.line != imports::kNoLine && std::ranges::any_of(rule.steps, decides);
  });
}

VerifyReport verify_lines(const Model& model, const Config& config, WireOptions options,
                          Random random, const WireMaker& make_wire) {
  imports::Intent intent(narrowed_to(config, model), model.sources, model.access_list);
  const Model again = translate(intent.model(), model.schema, model.spps);
  if (model.spps->sequence(model.scope, model.automaton.states[0].observation) !=
      again.automaton.states[0].observation) {
    throw UserError(fmt::format(
        "with the ports and fixed headers of {}, the model's files mean something else than "
        "when they were imported; import them again",
        printable(config.path.string())));
  }
  options.fresh_flows = decides_for_whole_flows(intent.device());
  PacketTester tester(with_steady_source_port(intent), std::move(options), make_wire);
  const auto ask = [&](std::span<const Packet> packets,
                       const imports::Target::Expectation& expects) {
    std::vector<std::vector<Trace>> traces;
    for (PacketTester::Answer& answer :
         tester.ask(packets, [&](std::size_t i, const PacketTester::Answer&it) {
           return !it.reply_assumed && expects(i, it.traces);
         })) {
      traces.push_back(std::move(answer.traces));
    }
    return traces;
  };
  VerifyReport report =
      imports::examine(intent, {ask, [&]() -> const Schema& { return tester.wire().schema(); }},
                       samples_for_files(config.probing), random);
  report.packets_sent = tester.wire().packets_sent();
  report.notes.insert(report.notes.end(), model.coverage.notes.begin(), model.coverage.notes.end());
  if (!report.conclusive || !tester.wire().report().held.empty()) {
    for (std::string& note : tester.wire().report().notes) report.notes.push_back(std::move(note));
  }
  return report;
}

// Learning may have met a limit on ICMP errors, or a version that did not note any reply.
bool only_adds_reply(const std::vector<Trace>& expected, std::vector<Trace> seen,
                     bool knows_replies) {
  for (Trace& trace : seen) {
    if (trace.reply != Reply::kTcpReset || !knows_replies) trace.reply = Reply::kNone;
  }
  return traces_fit(seen, expected);
}

bool is_among(const std::vector<Trace>& seen, const std::vector<Trace>& alternatives) {
  return std::ranges::all_of(seen, [&](const Trace& trace) {
    return std::ranges::any_of(alternatives,
                               [&](const Trace& it) { return trace_fits(trace, it); });
  });
}

// The rules of the last switch that the packet reached as the model says.
void name_rules(const Model& model, std::vector<Drift>& drifts) {
  if (drifts.empty()) return;
  const std::vector<RuleTable> tables = rule_tables(model);
  for (Drift& drift : drifts) {
    if (drift.expected.empty() || drift.seen.empty()) continue;
    const Trace& expected = drift.expected[0];
    const std::vector<Packet>& seen = drift.seen[0].hops;
    const std::size_t arrivals = expected.hops.size() - (expected.end == End::kDelivered ? 1 : 0);
    std::size_t hop = 0;
    while (hop + 1 < std::min(arrivals, seen.size()) && expected.hops[hop + 1] == seen[hop + 1])
      ++hop;
    drift.rules = deciding_rules(model, tables, expected.hops[hop]);
  }
}

VerifyReport verify_learned(Model model, const Config& config, WireOptions options, Random random,
                            const WireMaker& make_wire) {
  SppManager& spps = *model.spps;
  const Space space(config);
  const Model whole = model;
  model.scope = spps.subtract(model.scope, packets_ending(model, End::kUnknown));
  std::vector<Packet> packets = covering_packets(model, space);
  const std::size_t spare = spare_probes(model.coverage, config.probing, packets.size());
  for (Packet& packet : spaced_packets(model, space, spare, random))
    packets.push_back(std::move(packet));
  std::sort(packets.begin(), packets.end());
  packets.erase(std::unique(packets.begin(), packets.end()), packets.end());
  std::vector<PacketTester::Answer> expected;
  expected.reserve(packets.size());
  for (const Packet& packet : packets) {
    expected.push_back({predict(model, packet), spps.holds(model.balanced, packet)});
  }
  PacketTester tester(config, std::move(options), make_wire);
  std::vector<PacketTester::Answer> seen = tester.ask(packets, expected);
  VerifyReport report{tester.wire().schema(), packets.size(), tester.wire().packets_sent()};
  const bool knows_replies = has_replies(model);
  std::size_t unseen = 0;
  std::size_t louder = 0;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    const std::vector<Trace>& traces = seen[i].traces;
    if (traces == expected[i].traces ||
        (expected[i].balanced && is_among(traces, expected[i].traces)))
      continue;
    if (std::ranges::count(traces, End::kUnknown, &Trace::end) > 0) {
      ++unseen;
    } else if (only_adds_reply(expected[i].traces, traces, knows_replies)) {
      ++louder;
    } else {
      report.drifts.push_back({packets[i], std::move(expected[i].traces), traces});
    }
  }
  name_rules(whole, report.drifts);
  report.conclusive = unseen == 0 && !packets.empty();
  if (model.scope != whole.scope)
    report.notes.emplace_back("Packets whose end the model does not know were not probed.");
  if (unseen > 0)
    report.notes.push_back("The wire did not show what became of " + counted(unseen, "probe") +
                           ".");
  if (louder > 0)
    report.notes.push_back(counted(louder, "probe") +
                           " that the model drops silently drew a reply.");
  return report;
}

}  // namespace

VerifyReport verify_model(const Model& stored, const Config& given, WireOptions options,
                          std::optional<std::uint64_t> seed, const WireMaker& make_wire) {
  const bool imported = stored.status == Status::kIntended && !stored.sources.empty();
  if ((stored.view != given.view && !imported) || stored.schema.fields != given.schema.fields) {
    throw UserError(fmt::format(
        "the model has the view '{}' and the fields {}, but {} has '{}' and {}; use the config "
        "that the model was {} with",
        view_name(stored.view), fmt::join(stored.schema.field_names(), ", "), given.path.string(),
        view_name(given.view), fmt::join(given.schema.field_names(), ", "),
        imported ? "imported" : "learned"));
  }
  Config config = given;
  extend_schema(config.schema, stored.schema);
  Model model = translate(stored, config.schema, std::make_shared<SppManager>());
  if (model.status == Status::kInconclusive) {
    return {.schema = config.schema, .conclusive = false, .notes = {verdict_sentence(model)}};
  }
  const Spp whole = model.scope;
  model.scope = model.spps->intersect(whole, scope_test(*model.spps, config));
  if (model.scope == kDrop) {
    throw UserError("the model's scope and the config's have no packet in common");
  }
  const Random random(seed.value_or(std::random_device()()), 0);
  VerifyReport report = imported
                            ? verify_lines(model, config, std::move(options), random, make_wire)
                            : verify_learned(model, config, std::move(options), random, make_wire);
  if (model.scope != whole) {
    report.notes.emplace_back(
        "Part of the model is outside the config's scope, and was not probed.");
  }
  return report;
}

}  // namespace nkprobe
