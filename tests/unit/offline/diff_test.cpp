#include "agent/analysis/diff.hpp"

#include <gtest/gtest.h>

#include <nlohmann/json.hpp>

#include "tests/support/matchers.hpp"
#include "tests/unit/export/models.hpp"

namespace nkprobe {
namespace {

// The sets of packets that differ, in JSON with no spaces.
std::string differing(const Model& first, const Model& second) {
  const Json diff = diff_json(diff_models(first, second));
  std::string text;
  for (const Json& difference : diff["differences"]) text += json_text(difference["packets"]);
  return text;
}

TEST(Diff, AChosenValueMatchesAnyButHidesNothingElse) {
  for (const std::string hop : {"", "@sw:=r2;@pt:=1;dup;"}) {
    const Model masquerade = box_model("@l4.dport:=chosen;" + hop + "@pt:=2");
    EXPECT_EQ(differing(masquerade, box_model(hop + "@pt:=2")), "");
    EXPECT_EQ(differing(box_model("@l4.dport:=7;" + hop + "@pt:=2"), masquerade), "");
    EXPECT_EQ(
        differing(masquerade, box_model(hop + "(@l4.dport=80;@pt:=3 + @l4.dport!=80;@pt:=2)")),
        R"({"l4.dport":["80"]})");
  }
}

TEST(Diff, APrefixMapIsComparedByWhatItDoes) {
  const Model map = box_model("@ip.dst=10.1.0.4/31;@ip.dst:=into_9;@pt:=2");
  const auto listed = [](const std::string& second) {
    return box_model("(@ip.dst=10.1.0.4;@ip.dst:=10.9.0.4 + @ip.dst=10.1.0.5;@ip.dst:=" + second +
                     ");@pt:=2");
  };
  EXPECT_EQ(differing(map, listed("10.9.0.5")), "");
  EXPECT_EQ(differing(map, listed("10.9.0.6")), R"({"ip.dst":["10.1.0.5"]})");
  EXPECT_NE(differing(map, listed("10.9.0.4")), "");
  EXPECT_NE(differing(box_model("@ip.dst:=sent_src;@pt:=2"), box_model("@pt:=2")), "");
}

TEST(Diff, AnUnknownEndIsNoDifferenceAndNoAgreement) {
  const Model unsure = box_model("@ip.dst=10.1.0.0/16;unknown + @ip.dst=10.2.0.0/16;@pt:=2");
  const ModelDiff diff = diff_models(unsure, box_model("@ip.dst=10.1.0.0..10.2.255.255;@pt:=2"));
  EXPECT_TRUE(diff.differences.empty());
  EXPECT_EQ(exit_code(diff), kExitInconclusive);
  EXPECT_TRUE(says(diff_text(diff), "is unknown: ip.dst=10.1.0.0/16"));
  EXPECT_EQ(diff_json(diff)["conclusive"], false);
  EXPECT_EQ(exit_code(diff_models(unsure, box_model("drop"))), kExitFound);
}

TEST(Diff, RepliesCountOnlyBetweenModelsThatBothKnowThem) {
  Model quiet = box_model("@l4.dport!=23;@l4.dport!=25;@pt:=2");
  Model loud = box_model("@l4.dport=23;reset + @l4.dport!=23;@pt:=2");
  EXPECT_EQ(differing(quiet, loud), R"({"l4.dport":["25"]})");  // As if `quiet` were of version 1.
  EXPECT_TRUE(says(diff_text(diff_models(quiet, loud)), "only the reply differs: l4.dport=23."));
  quiet.coverage.assumed = {{"ip.ttl", "64"}};
  EXPECT_EQ(differing(quiet, loud), R"({"l4.dport":["23","25"]})");
  quiet.status = Status::kIntended;
  EXPECT_EQ(differing(loud, quiet), R"({"l4.dport":["25"]})");
  loud.status = Status::kIntended;
  EXPECT_TRUE(says(diff_text(diff_models(loud, quiet)), "rejected (tcp-reset)"));
}

TEST(Diff, AModelWithoutFlowSpeaksOfFirstPackets) {
  const Model plain = box_model("@pt:=2", "ip.dst: 10.0.0.0/8");
  const Model both = box_model("@flow=0;@pt:=2", "ip.dst: 10.0.0.0/8, flow: [first, round-trip]");
  for (const ModelDiff& diff : {diff_models(plain, both), diff_models(both, plain)}) {
    EXPECT_EQ(exit_code(diff), kExitDone);
    EXPECT_TRUE(says(diff_text(diff), "has it: flow=round-trip"));
  }
}

TEST(Diff, NotesWhatLimitsIt) {
  Model first = box_model("@pt:=2", "ip.dst: 10.0.0.0/8");
  Model second = box_model("@pt:=2");
  first.coverage = {.assumed = {{"ip.ttl", "64"}}, .depends_on = {"ip.ttl"}};
  second.coverage.assumed = {{"ip.ttl", "5"}};
  second.status = Status::kInconclusive;
  const ModelDiff diff = diff_models(first, second);
  for (const char* note :
       {"leaves out ip.src", "at 64 and the other at 5", "second model is inconclusive"}) {
    EXPECT_TRUE(says(diff_text(diff), note));
  }
  EXPECT_EQ(exit_code(diff), kExitInconclusive);
  second.view = View::kTtl;
  EXPECT_TRUE(says(refusal_of([&] { diff_models(first, second); }), "view"));
}

}  // namespace
}  // namespace nkprobe
