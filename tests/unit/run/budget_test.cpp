// Budgets, bounds and the stages that follow structure, on a simulated wire.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <set>
#include <utility>

#include "agent/live/equivalence/bounds.hpp"
#include "agent/live/equivalence/plan.hpp"
#include "agent/live/learn_live.hpp"
#include "tests/support/scratch.hpp"
#include "tests/support/simulation.hpp"

namespace nkprobe {
namespace {

class Budgeted : public testing::Test {
 protected:
  Budgeted() {
    router.add_random_routes(12);
    router.add_random_rules(1, 0, 40);
  }

  LiveResult run(std::uint64_t budget) {
    config.probing.budget.packets = budget;
    options.make_wire = wire.maker();
    return learn_live(config, options);
  }

  Scratch folder;
  LearnOptions options{.folder = folder.path()};
  Config config = box_config(3, "fields: {ip.dst: 10.0.0.0/8, l4.dport: any}");
  SimulatedRouter router{config, 3};
  std::set<Packet> sent;
  Simulation wire{[this](const Packet& packet) {
    sent.insert(packet);
    return router(packet);
  }};
};

TEST_F(Budgeted, EndsWithinItWithATrueBoundAndEveryAnswerRight) {
  const LiveResult result = run(1500);
  ASSERT_EQ(result.model.status, Status::kSampled) << result.model.reason;
  EXPECT_LE(wire.sent, 1500U);
  const Coverage& coverage = result.model.coverage;
  EXPECT_TRUE(coverage.budget_spent);
  EXPECT_LT(coverage.uniform_error, 0.5);
  for (const Packet& packet : sent) {
    if (!result.probed(packet)) continue;
    ASSERT_EQ(predict(result.model, packet), router(packet));
  }
  EXPECT_EQ(std::ranges::count_if(sent, result.probed), result.summary.probes);
  const Space space(config);
  Random random(9, 9);
  int wrong = 0;
  for (int i = 0; i < 500; ++i) {
    const Packet packet = space.draw(random);
    wrong += predict(result.model, packet) != router(packet) ? 1 : 0;
  }
  EXPECT_LT(wrong, 500 * coverage.uniform_error);
}

TEST_F(Budgeted, ALargerOneGoesOnFromTheStore) {
  const std::uint64_t first = run(2000).summary.probes;
  const std::uint64_t both = run(5000).summary.probes;
  EXPECT_LE(wire.sent, 5000U);
  EXPECT_GT(both, 2 * first);
  EXPECT_EQ(run(5000).model.status, Status::kSampled);
  EXPECT_LT(wire.sent, 5000U + 1250U);
}

TEST_F(Budgeted, LossNeverBecomesADrop) {
  wire.loss_percent = 10;
  const LiveResult result = run(5000);
  ASSERT_EQ(result.model.status, Status::kSampled) << result.model.reason;
  EXPECT_LE(wire.sent, 5000U);
  for (const Packet& packet : sent) {
    if (!result.probed(packet)) continue;
    ASSERT_EQ(predict(result.model, packet), router(packet));
  }
}

TEST_F(Budgeted, OneThatIsTooSmallSaysSo) {
  const Model model = run(5).model;
  EXPECT_EQ(model.status, Status::kInconclusive);
  EXPECT_NE(model.reason.find("budget is too small"), std::string::npos);
  EXPECT_LE(wire.sent, 5U);
}

TEST_F(Budgeted, AHardLimitStaysOne) {
  config.probing.max_packets = 1000;
  EXPECT_EQ(run(5000).model.status, Status::kInconclusive);
}

TEST_F(Budgeted, TheCallersPacketsEndUpRight) {
  Packet needle = Space(config).at(0, 0);
  const FieldId dst = config.schema.field_named("ip.dst");
  needle[dst] += 0x31337;
  router.set_route({needle[dst], needle[dst]}, 3);
  router.set_route({needle[dst] + 1, needle[dst] + 1}, 2);
  Packet next = needle;
  ++next[dst];
  options.further_packets = [&](const Model&, const Probed&, const Progress&) {
    return std::vector{needle, next};
  };
  const LiveResult result = run(4000);
  for (const Packet& packet : {needle, next}) {
    EXPECT_TRUE(result.probed(packet));
    EXPECT_EQ(predict(result.model, packet), router(packet));
  }
  EXPECT_LT(result.model.coverage.error, 1);
}

TEST_F(Budgeted, AnInterruptStopsTheBuildingOfAModel) {
  bool building = false;
  options.on_progress = [&](const Progress& now) { building = now.stage == "building the model"; };
  options.interrupted = [&] { return building; };
  const LiveResult stopped = run(1500);
  EXPECT_EQ(stopped.model.reason, "interrupted");
  options.interrupted = {};
  EXPECT_GE(run(1500).summary.probes, stopped.summary.probes);
}

TEST_F(Budgeted, ALongRoundTripTakesFewerAndLargerBatches) {
  run(4000);
  const std::uint64_t near = std::exchange(wire.batches, 0);
  options.fresh = true;
  wire.round_trip = std::chrono::milliseconds(200);
  run(4000);
  EXPECT_LT(2 * wire.batches, near);
}

// One host in a closed network has SSH open, and a port that no list of services has.
TEST(Structure, AHostWithOneOpenPortIsSearchedForMore) {
  Config config = box_config(1,
                             "fields: {ip.dst: 10.0.0.0/26, l4.dport: [22, 80, 1024-1500]}\n"
                             "probing: {rate: 100, budget: 12000}\nequivalence: {error: 0.1}");
  const FieldId dst = config.schema.field_named("ip.dst");
  const FieldId dport = config.schema.field_named("l4.dport");
  Packet hidden = Space(config).at(0, 0);
  hidden[dst] += 37;
  hidden[dport] = 1337;
  Simulation wire{[&](const Packet& packet) {
    const bool open = packet[dport] == 80 || packet == hidden ||
                      (packet[dst] == hidden[dst] && packet[dport] == 22);
    return std::vector{open ? delivered(config, packet, 1) : dropped(packet)};
  }};
  const Scratch folder;
  const Model model =
      learn_live(config, {.folder = folder.path(), .make_wire = wire.maker()}).model;
  EXPECT_EQ(predict(model, hidden).at(0).end, End::kDelivered);
}

TEST(Structure, AHostThatIsSingledOutIsTriedOnWellKnownPorts) {
  const Config config = box_config(2,
                                   "fields: {ip.dst: 10.0.0.0/22, l4.dport: 20-83}\n"
                                   "probing: {rate: 100}\n"
                                   "equivalence: {error: 0.1, resolution: {ip.dst: 32}}");
  const FieldId dst = config.schema.field_named("ip.dst");
  const FieldId dport = config.schema.field_named("l4.dport");
  Packet web = Space(config).at(0, 0);
  web[dst] += 777;
  web[dport] = 80;
  Simulation wire{[&](const Packet& packet) {
    if (packet[dst] != web[dst]) return std::vector{dropped(packet)};
    return std::vector{delivered(config, packet, packet[dport] == 80 ? 2 : 1)};
  }};
  const Scratch folder;
  const Model model =
      learn_live(config, {.folder = folder.path(), .make_wire = wire.maker()}).model;
  EXPECT_EQ(predict(model, web), wire.behaviour(web));
}

// A gateway's own address answers on every port inside, and forwards two ports from outside.
TEST(Structure, AHostIsTriedFromEverySideAndThenOnAllSystemPorts) {
  const Config config = box_config(4,
                                   "fields: {ip.dst: 10.0.0.0/24, l4.dport: 580-650}\n"
                                   "probing: {rate: 100}\n"
                                   "equivalence: {error: 0.1, resolution: {ip.dst: 32}}");
  const Space space(config);
  const FieldId dst = config.schema.field_named("ip.dst");
  const FieldId dport = config.schema.field_named("l4.dport");
  Packet forwarded = space.at(0, 0);
  forwarded[space.port_field()] = 4;
  forwarded[dst] += 77;
  Simulation wire{[&](const Packet& packet) {
    const bool open =
        packet[space.port_field()] < 4 || packet[dport] == 587 || packet[dport] == 611;
    return std::vector{open && packet[dst] == forwarded[dst] ? delivered(config, packet, 1)
                                                             : dropped(packet)};
  }};
  const Scratch folder;
  const Model model =
      learn_live(config, {.folder = folder.path(), .make_wire = wire.maker()}).model;
  for (const Value port : {586, 587, 611}) {
    forwarded[dport] = port;
    EXPECT_EQ(predict(model, forwarded), wire.behaviour(forwarded));
  }
}

TEST(Bounds, MatchTheBinomialDistribution) {
  EXPECT_NEAR(miss_bound(0, 459, 0.01), 1 - std::pow(0.01, 1.0 / 459), 1e-9);
  const double bound = miss_bound(1, 10, 0.05);
  EXPECT_NEAR(std::pow(1 - bound, 10) + 10 * bound * std::pow(1 - bound, 9), 0.05, 1e-9);
  EXPECT_NEAR(miss_bound(5000, 10000, 0.025), 0.5 + 1.96 * 0.005, 2e-4);
  EXPECT_EQ(miss_bound(3, 3, 0.01), 1);
  EXPECT_EQ(miss_bound(0, 0, 0.01), 1);
}

TEST(Bounds, AllAttemptsTogetherStayWithinTheRisk) {
  double risk = 0;
  for (int attempt = 1; attempt < 1000; ++attempt) risk += attempt_risk({}, attempt);
  EXPECT_LT(risk, 0.01);
}

// A measurement, and too slow for every build. The confidence is low so that failures can be
// counted.
TEST(Bounds, DISABLED_FailNoMoreOftenThanTheirConfidenceAllows) {
  constexpr int kTargets = 300;
  constexpr int kChecks = 4000;
  int failures = 0;
  for (int seed = 1; seed <= kTargets; ++seed) {
    Config config = box_config(3,
                               "fields: {ip.dst: 10.0.0.0/8, ip.src: 10.0.0.0/8, l4.dport: any}\n"
                               "equivalence: {confidence: 0.8}");
    config.probing.budget.packets = 1000 + 500 * static_cast<std::uint64_t>(seed % 7);
    SimulatedRouter router(config, static_cast<std::uint64_t>(seed));
    router.add_random_routes(20 + seed % 100);
    router.add_random_rules(seed % 4, 0, 60);
    Simulation wire{[&](const Packet& packet) { return router(packet); }};
    const Scratch folder;
    const Model model =
        learn_live(config, {.folder = folder.path(), .seed = seed, .make_wire = wire.maker()})
            .model;
    ASSERT_EQ(model.status, Status::kSampled) << model.reason;
    ASSERT_LE(wire.sent, config.probing.budget.packets);
    const Space space(config);
    Random random(static_cast<std::uint64_t>(seed), 77);
    int wrong = 0;
    for (int i = 0; i < kChecks; ++i) {
      const Packet packet = space.draw(random);
      wrong += predict(model, packet) != router(packet) ? 1 : 0;
    }
    failures += wrong > kChecks * model.coverage.uniform_error ? 1 : 0;
  }
  std::cout << failures << " of " << kTargets << " bounds failed\n";
  EXPECT_LE(failures, kTargets / 5);
}

TEST(PlanOfARun, CountsGuessesAndGivesARangeOfPackets) {
  const Plan plan = plan_learning(box_config(2, "fields: {ip.dst: 10.0.0.0/8, l4.dport: any}"));
  EXPECT_GT(plan.guesses, 10'000U);
  EXPECT_GT(plan.probes, plan.guesses + plan.samples + std::uint64_t{2} * 65536);
  EXPECT_LT(plan.fewest_packets, plan.usual_packets);
  EXPECT_LT(plan.usual_packets, plan.most_packets);
}

}  // namespace
}  // namespace nkprobe
