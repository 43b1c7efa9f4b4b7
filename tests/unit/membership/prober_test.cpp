// Answers from single trials: their cost, loss, changes and policers.
#include <gtest/gtest.h>

#include "agent/live/membership/statefulness.hpp"
#include "tests/unit/membership/bench.hpp"

namespace nkprobe {
namespace {

// The lower half of the destinations is delivered.
class Probing4096 : public testing::Test, public Bench {
 protected:
  Probing4096() : Bench(2, "fields: {ip.dst: 10.0.0.0/20}") {
    target = [this](const Packet& p) { return p[dst] < edge ? out(p) : dropped(p); };
  }
  Packet at(Value offset) const { return with("ip.dst", lowest + offset); }
  std::vector<Packet> span(Value from, Value count) const {
    std::vector<Packet> packets;
    for (Value i = 0; i < count; ++i) packets.push_back(at(from + i));
    return packets;
  }
  std::vector<OutcomeId> expect_drops(const std::vector<Packet>& packets) {
    return prober->observe(packets, kRoutine, std::vector(packets.size(), kSilence));
  }

  FieldId dst = field("ip.dst");
  Value lowest = value("ip.dst", "10.0.0.0");
  Value edge = lowest + 2048;
};

TEST_F(Probing4096, APredictedDropCostsOneTrialAndAFirmOneTheRest) {
  prober->observe(span(0, 400), kRoutine);
  expect_drops(span(3000, 100));
  EXPECT_EQ(sent, 500U);
  prober->observe(span(3000, 100), kFirm);
  EXPECT_EQ(sent, 700U);
  prober->observe(span(3000, 100), kFirm);
  EXPECT_EQ(sent, 700U);
}

TEST_F(Probing4096, LossThatStartsLateStillNeverPassesForADrop) {
  prober->observe(span(0, 400), kRoutine);
  loss_percent = 20;
  std::vector<OutcomeId> predicted(1000, kSilence);
  std::fill_n(predicted.begin(), 500, ask(at(0)));
  const std::vector<OutcomeId> answers = prober->observe(span(400, 1000), kRoutine, predicted);
  EXPECT_EQ(std::ranges::count(answers, kSilence), 0);
  EXPECT_GT(prober->revision(), 0U);
  EXPECT_TRUE(prober->notes().empty());
}

TEST_F(Probing4096, AFirmAnswerThatChangesEndsTheRun) {
  ask(at(5));
  edge = lowest;
  EXPECT_THROW(ask(at(5), kAfresh), TargetChanged);
}

TEST_F(Probing4096, APathThatGoesBetweenTwoTrialsEndsTheRun) {
  int trials = 0;
  target = [&](const Packet& p) {
    if (++trials > 100'000) throw std::runtime_error("the repeats do not end");
    return trials == 1 ? out(p) : dropped(p);
  };
  EXPECT_THROW(ask(at(5)), TargetChanged);
}

TEST_F(Probing4096, SparedDropsThatTurnIntoDeliveriesAreAChangeAndNotLoss) {
  prober->observe(span(0, 400), kRoutine);
  expect_drops(span(3000, 10));
  edge = lowest + 4096;
  EXPECT_THROW(prober->observe(span(3000, 10), kAfresh), TargetChanged);
}

TEST_F(Probing4096, APacketThatOpensADoorIsRefusedWithAWitness) {
  bool opened = false;
  target = [&](const Packet& p) {
    opened = opened || p[field("pt")] == 2;
    return opened ? out(p) : dropped(p);
  };
  Packet mirror = at(1);
  mirror[field("pt")] = 2;
  try {
    test_for_state(*prober, space, {{at(1), mirror}});
    ADD_FAILURE() << "it passed";
  } catch (const TargetChanged& change) {
    EXPECT_EQ(change.packet, at(1));
  }
}

class Policed : public testing::TestWithParam<TokenBucket>, public Bench {
 protected:
  Policed() : Bench(1, "fields: {ip.dst: 10.0.0.0/26, l4.dport: 0-99}") {
    target = [this](const Packet& p) {
      const Value port = p[field("l4.dport")];
      return port == 69 || (port >= 53 && port <= 55 && !bucket.take(now)) ? dropped(p) : out(p, 1);
    };
  }
  TokenBucket bucket = GetParam();
};

TEST_P(Policed, ItsPacketsAreDeliveredAndItsRateIsNamed) {
  std::vector<Packet> packets;
  for (const Value port : {52, 53, 54, 55, 56, 69}) {
    for (Value host = 0; host < 64; ++host) {
      packets.push_back(with("l4.dport", port));
      packets.back()[field("ip.dst")] += host;
    }
  }
  const OutcomeId delivery = ask(packets[0]);
  prober->observe(packets, kRoutine, std::vector(packets.size(), delivery));
  const std::vector<OutcomeId> answers = prober->observe(packets, kFirm);
  EXPECT_EQ(std::ranges::count(answers, kSilence), 64);
  const std::string named =
      "l4.dport=53-55 to about " + std::to_string(static_cast<int>(bucket.rate)) + " packets";
  EXPECT_NE(prober->notes().at(0).find(named), std::string::npos) << prober->notes()[0];

  const std::string state = prober->encode();
  restart();
  prober->decode(state);
  EXPECT_NE(prober->notes().at(0).find(named), std::string::npos);
  const double before = now;
  prober->observe(std::span(packets).first(64), kAfresh);
  EXPECT_LT(now - before, 0.01) << "other packets are not slowed";
}

INSTANTIATE_TEST_SUITE_P(Rates, Policed,
                         testing::Values(TokenBucket{100, 5}, TokenBucket{10, 1},
                                         TokenBucket{2000, 100}));

}  // namespace
}  // namespace nkprobe
