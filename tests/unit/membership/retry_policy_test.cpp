// The loss estimate and the retry policy, on recorded trials.
#include "agent/live/membership/retry_policy.hpp"

#include <gtest/gtest.h>

#include "tests/support/simulation.hpp"

namespace nkprobe {
namespace {

class Retries : public testing::Test {
 protected:
  // Seen at these switches in turn.
  OutcomeId path(const std::vector<Value>& switches, End end) {
    Path result{{}, end};
    for (const Value sw : switches) result.hops.push_back({{0, false, sw}, {port, false, 1}});
    return outcomes.intern({{result}});
  }
  void record(int packets, const std::vector<OutcomeId>& trials) {
    for (int i = 0; i < packets; ++i)
      policy.learn(outcomes, summarise_trials(outcomes, trials), trials);
    policy.tighten();
  }
  std::size_t silences(Stakes stakes) const { return policy.trials(outcomes[kSilence], stakes); }

  Schema schema = box_config(2, "fields: {ip.dst: 10.0.0.0/24}").schema;
  FieldId port = schema.field_named("pt");
  OutcomeTable outcomes;
  OutcomeId through = path({1}, End::kDelivered);
  RetryPolicy policy{schema, 2};
};

TEST_F(Retries, APredictedDropIsSparedOnlyOnceLossWouldHaveShown) {
  record(100, {through});
  policy.relax();
  EXPECT_EQ(silences(Stakes::kPredicted), 3U);
  record(200, {through});
  policy.relax();
  EXPECT_EQ(silences(Stakes::kPredicted), 1U);
  EXPECT_EQ(silences(Stakes::kRoutine), 3U);
  EXPECT_EQ(silences(Stakes::kFirm), 3U);
}

TEST_F(Retries, MoreRetriesThanTheDefaultHoldForEverySilence) {
  policy = RetryPolicy(schema, 5);
  record(1000, {through});
  policy.relax();
  EXPECT_EQ(silences(Stakes::kPredicted), 6U);
}

TEST_F(Retries, RepeatsFollowTheMeasuredLoss) {
  record(9000, {through});
  record(500, {kSilence, through});
  policy.relax();
  EXPECT_NEAR(policy.loss(), 0.05, 0.001);
  EXPECT_EQ(silences(Stakes::kPredicted), 3U);
  EXPECT_EQ(silences(Stakes::kRoutine), 4U);  // 0.05^3 is above the routine risk.
  EXPECT_EQ(silences(Stakes::kFirm), 11U);
  EXPECT_EQ(policy.trials(outcomes[through], Stakes::kRoutine), 1U);
  record(8000, {kSilence, through});
  EXPECT_EQ(policy.assumptions().loss_percent, 50);
}

TEST_F(Retries, OneStrayLossIsSoonForgiven) {
  record(1, {kSilence, through});
  EXPECT_GE(silences(Stakes::kFirm), 18U);
  record(20000, {through});
  policy.relax();
  EXPECT_EQ(silences(Stakes::kPredicted), 1U);
  EXPECT_EQ(silences(Stakes::kFirm), 5U);
}

TEST_F(Retries, OneBadLinkIsNotAveragedAway) {
  const OutcomeId far = path({2, 3}, End::kDelivered);
  record(20000, {through});
  record(200, {path({2}, End::kDropped), far});
  policy.relax();
  EXPECT_LT(policy.loss(), 0.01);
  EXPECT_GT(policy.estimate().worst_step(), 0.45);
}

TEST_F(Retries, OnlyTrialsThatGotAsFarSupportADrop) {
  const OutcomeId far = path({2, 3}, End::kDropped);
  const TrialSummary summary = summarise_trials(outcomes, std::vector{kSilence, far, kSilence});
  EXPECT_EQ(summary.outcome, far);
  EXPECT_EQ(policy.support(summary, 3), 1U);
}

TEST_F(Retries, AMissingReplyIsNoSecondPath) {
  const OutcomeId reset = outcomes.intern({{Path{{}, End::kDropped, Reply::kTcpReset}}});
  EXPECT_EQ(summarise_trials(outcomes, std::vector{kSilence, reset}).outcome, reset);
}

TEST_F(Retries, AssumptionsAreStoredAndThoseOfVersion1AreRead) {
  policy.decode("30 2 1");
  RetryPolicy again(schema, 2);
  again.decode(policy.encode());
  EXPECT_EQ(again.assumptions(), (RetryPolicy::Assumptions{30, 2, true}));
}

}  // namespace
}  // namespace nkprobe
