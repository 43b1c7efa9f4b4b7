// Whole runs on a simulated wire.
#include <gtest/gtest.h>

#include "agent/live/membership/database.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/errors.hpp"
#include "tests/support/scratch.hpp"
#include "tests/support/simulation.hpp"

namespace nkprobe {
namespace {

bool is_true(const Model& model, const SimulatedRouter& router) {
  return equivalent(*model.spps, model.automaton, router.truth(*model.spps));
}

class Session : public testing::Test {
 protected:
  Session() {
    const Value block = value_of(config, "ip.dst", "10.0.7.0");
    router.set_route(config.scope[1].ranges()[0], 1);
    router.set_route({block, block + 255}, 2);
  }

  RunResult run() {
    return learn_live(config, {.folder = folder.path(), .make_wire = wire.maker()});
  }

  Scratch folder;
  Config config = box_config(3,
                             "fields: {ip.dst: 10.0.0.0/16}\nprobing: {rate: 1000}\n"
                             "equivalence: {error: 0.01, resolution: {ip.dst: 26}}");
  SimulatedRouter router{config, 1};
  Simulation wire{[this](const Packet& packet) { return router(packet); }};
};

TEST_F(Session, ASampledModelSaysWhatItCovered) {
  const Model model = run().model;
  EXPECT_TRUE(is_true(model, router));
  EXPECT_EQ(model.status, Status::kSampled);
  EXPECT_EQ(model.coverage.sweeps.at(0).resolution, 26);
  EXPECT_GE(model.coverage.fresh_samples, 459U);  // (1 - 0.01)^459 < 0.01
  EXPECT_EQ(model_text(parse_model(model_text(model), "model.json")), model_text(model));
}

TEST_F(Session, LossAndLateRepliesDoNotBecomeDrops) {
  wire.loss_percent = 20;
  wire.late_percent = 5;
  const RunResult result = run();
  EXPECT_TRUE(is_true(result.model, router));
  EXPECT_NEAR(result.summary.loss, 0.2, 0.1);
}

TEST_F(Session, LateRepliesAreNotTakenForLoss) {
  wire.late_percent = 1;
  const RunResult result = run();
  EXPECT_TRUE(is_true(result.model, router));
  EXPECT_EQ(result.summary.loss, 0);
  EXPECT_LT(result.summary.packets_sent, 2 * result.summary.probes + 3000);
}

TEST_F(Session, ASpentBudgetResumesToTheSameModel) {
  config.probing.max_packets = 1500;
  EXPECT_EQ(run().model.status, Status::kInconclusive);
  config.probing.max_packets = 0;
  EXPECT_TRUE(is_true(run().model, router));
  EXPECT_LT(run().summary.packets_sent, 500U);
}

TEST_F(Session, AChangeInMidRunIsNeverBlended) {
  wire.behaviour = [this](const Packet& packet) {
    if (wire.sent == 1200) router.set_route(config.scope[1].ranges()[0], 3);
    return router(packet);
  };
  const Model model = run().model;
  EXPECT_TRUE(model.status == Status::kInconclusive || is_true(model, router));
}

TEST_F(Session, SilenceIsNotAModel) {
  wire.behaviour = [](const Packet& packet) { return std::vector{dropped(packet)}; };
  const Model model = run().model;
  EXPECT_EQ(model.status, Status::kInconclusive);
  EXPECT_NE(model.reason.find("nothing came back"), std::string::npos);
}

TEST_F(Session, ACutOffStoreIsRefusedAndKept) {
  run();
  const std::filesystem::path store = folder.path() / "observations.db";
  const std::uintmax_t size = std::filesystem::file_size(store) / 2;
  std::filesystem::resize_file(store, size);
  EXPECT_THROW(run(), UserError);
  EXPECT_EQ(std::filesystem::file_size(store), size);
}

bool learns(const Config& config, const SimulatedRouter& router) {
  Simulation wire{[&](const Packet& packet) { return router(packet); }};
  const Scratch folder;
  return is_true(learn_live(config, {.folder = folder.path(), .make_wire = wire.maker()}).model,
                 router);
}

TEST(Sampling, FindsRulesThatShowOnlyOnASliverOfTheirPrefix) {
  const Config config =
      box_config(2,
                 "fields: {ip.src: 10.0.0.0/16, ip.dst: 10.0.0.0/16, l4.dport: 20-83}\n"
                 "probing: {rate: 400}\nequivalence: {error: 0.01, resolution: {ip.dst: 26}}");
  const auto field = [&](Header header) { return config.schema.find(header).value(); };
  const auto slice = [&](Value n) {
    const Value first = value_of(config, "ip.dst", "10.0.0.0") + (n << 12);
    return Range{first, first + (1 << 12) - 1};
  };
  SimulatedRouter router(config, 1);
  for (Value n = 0; n < 16; ++n) router.set_route({slice(n).lo + 512, slice(n).lo + 575}, 2);
  Value n = 0;
  for (const Value port : {21, 22, 23, 25, 53, 80}) {
    n += 2;
    router.add_rule({{{field(Header::kIpSrc), slice(15 - n)},
                      {field(Header::kIpDst), slice(n)},
                      {field(Header::kL4Dport), {port, port}}},
                     std::nullopt});
  }
  EXPECT_TRUE(learns(config, router));
}

// Each rule lets one service through to a prefix that is otherwise dropped.
TEST(Sampling, FindsNarrowPermitsInADroppedRegion) {
  const Config config = box_config(2,
                                   "fields: {ip.dst: 10.0.0.0/12, l4.dport: 20-83}\n"
                                   "probing: {rate: 400}\nequivalence: {error: 0.01}");
  const FieldId dst = config.schema.field_named("ip.dst");
  const FieldId dport = config.schema.field_named("l4.dport");
  const auto prefix = [&](const char* address, int length) {
    const Value first = value_of(config, "ip.dst", address);
    return Range{first, first + (1 << (32 - length)) - 1};
  };
  const std::vector<std::pair<Range, Value>> permits{
      {prefix("10.8.0.0", 26), 80},  // Small, but beside a known boundary.
      {prefix("10.9.48.0", 20), 22},
      {prefix("10.11.160.0", 20), 25},
      {prefix("10.14.80.0", 20), 53}};
  SimulatedRouter router(config, 1);
  router.set_route(prefix("10.0.0.0", 13), 1);
  for (const auto& [hosts, port] : permits) {
    router.set_route(hosts, 2);
    router.add_rule({{{dst, hosts}, {dport, {0, port - 1}}}, std::nullopt});
    router.add_rule({{{dst, hosts}, {dport, {port + 1, 65535}}}, std::nullopt});
  }
  EXPECT_TRUE(learns(config, router));
}

TEST(Store, Version1OpensWhole) {
  const std::filesystem::path fixtures = NKPROBE_SOURCE_DIR "/tests/fixtures/v1";
  const Scratch folder;
  std::filesystem::copy(fixtures / "observations.db", folder.path());
  const Config config = load_config(fixtures / "config.yaml");
  const Model model = load_model(fixtures);
  const Space space(config);
  OutcomeTable outcomes;
  ProbeCache store(space);
  Database(folder.path() / "observations.db", config).load(outcomes, store);
  ASSERT_EQ(static_cast<double>(store.answered()), space.size());
  for (ProbeCache::Index i = 0; i < store.places(); ++i) {
    EXPECT_EQ(traces_of(config.schema, outcomes[store[i].outcome], store.packet(i)),
              predict(model, store.packet(i)));
  }
}

}  // namespace
}  // namespace nkprobe
