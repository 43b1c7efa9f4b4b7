#include "agent/analysis/nkpl_check.hpp"

#include <gtest/gtest.h>

#include <nlohmann/json.hpp>

#include "agent/text/files.hpp"
#include "tests/support/matchers.hpp"
#include "tests/support/scratch.hpp"
#include "tests/unit/export/models.hpp"

namespace nkprobe {
namespace {

NkplReport checked(const std::string& program, const Model* model) {
  const Scratch scratch;
  write_atomically(scratch.path() / "a.nkpl", program);
  return check_nkpl(scratch.path() / "a.nkpl", model);
}

std::string_view verdict_of(const std::string& check, const Model& model) {
  const NkplReport report = checked("check " + check, &model);
  return report.verdict(report.lines.at(0));
}

TEST(NkplCheck, BindsEachKindOfDrop) {
  const Model model = box_model(
      "@l4.dport=1;reset + @l4.dport=2;prohibited + @l4.dport=3;unreachable + "
      "@l4.dport=5..65535;@pt:=2");
  for (const char* check :
       {"dropped == scope;@l4.dport=0..4;@pt:=-2", "dropped == silent + rejected",
        "rejected_reset == scope;@l4.dport=1;@pt:=-2", "rejected_prohibited == @l4.dport=2;dropped",
        "rejected_unreachable == @l4.dport=3;dropped",
        "silent == (@l4.dport=0 + @l4.dport=4);dropped", "unknown == drop",
        "model;@sw=destination == drop"}) {
    EXPECT_EQ(verdict_of(check, model), "holds") << check;
  }
}

TEST(NkplCheck, OneThatHangsOnAnUnknownEndIsUnknown) {
  const Model model = box_model("@ip.dst=10.1.0.0/16;unknown + @ip.dst=10.2.0.0/16;@pt:=2");
  EXPECT_EQ(verdict_of("@ip.dst=10.1.0.0/24;model == drop", model), "unknown");
  EXPECT_EQ(verdict_of("@ip.dst=10.1.0.0/24;dropped !== drop", model), "unknown");
  EXPECT_EQ(verdict_of("@ip.dst=10.3.0.0/24;model == drop", model), "holds");
  EXPECT_EQ(verdict_of("@ip.dst=10.2.0.0/24;model == drop", model), "violated");
  EXPECT_EQ(verdict_of("model == drop", model), "violated");
  EXPECT_EQ(verdict_of("unknown == scope;@ip.dst=10.1.0.0/16;@pt:=-2", model), "holds");
  const NkplReport report = checked("check model;@pt=3 == drop", &model);
  EXPECT_EQ(exit_code(report), kExitInconclusive);
  EXPECT_TRUE(says(nkpl_report_text(report), "0 of 1 check held"));
}

TEST(NkplCheck, ASymbolIsNotTakenForANumber) {
  const Model model = box_model("@ip.dst=10.1.0.0/16;@ip.dst:=into_9;@l4.dport:=chosen;@pt:=2");
  EXPECT_EQ(verdict_of("model;@ip.dst=10.9.0.5 == drop", model), "unknown");
  EXPECT_EQ(verdict_of("model;@l4.dport=80 == drop", model), "unknown");
  EXPECT_EQ(verdict_of("model;@ip.dst!=10.9.0.0/16 == drop", model), "holds");
  EXPECT_EQ(verdict_of("model;@ip.dst=10.9.0.0/16 == drop", model), "violated");
  EXPECT_EQ(verdict_of("model;@l4.dport=chosen == model", model), "holds");
}

TEST(NkplCheck, ReportsCounterexamplesAndWhatIsPrinted) {
  const NkplReport report =
      checked("check @x=1;@x:=2 == drop\nprint @x=1 + @x=2\nn = 1..3\nprint n", nullptr);
  EXPECT_EQ(exit_code(report), kExitFound);
  EXPECT_TRUE(says(nkpl_report_text(report), "only the left side"));
  const Json json = nkpl_report_json(report);
  EXPECT_EQ(json_text(json["checks"][0]["counterexample"]), R"([{"x":1},{"x":2}])");
  EXPECT_EQ(json_text(json["printed"]), R"(["@x=1..2","1..3"])");
  EXPECT_TRUE(says(refusal_of([] { checked("check a == skip", nullptr); }),
                   "a.nkpl:1:7: 'a' is not bound"));
}

}  // namespace
}  // namespace nkprobe
