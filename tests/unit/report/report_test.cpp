#include "agent/report/report.hpp"

#include <gtest/gtest.h>

#include "agent/report/html.hpp"
#include "tests/support/matchers.hpp"
#include "tests/unit/export/models.hpp"

namespace nkprobe {
namespace {

TEST(Report, ShowsTheRulesAndTheLimitsOfAModel) {
  RunResult run{box_model("@l4.dport=23;reset + @l4.dport!=23;@l4.dport!=25;@pt:=2")};
  run.model.coverage.notes = {"A <b>note</b>"};
  run.summary.packets_sent = 12345;
  const std::string page = report_html(run, "lab&.yaml", nullptr);
  for (const char* part :
       {"<title>nkprobe: lab&amp;.yaml</title>",
        R"x(["filter","l4.dport=23","reject (tcp-reset)"])x", R"(["filter","l4.dport=25","drop"])",
        "A &lt;b&gt;note", "<b>12,345</b>packets sent"}) {
    EXPECT_TRUE(says(page, part));
  }
}

TEST(Report, HasNoFiguresOfLearningForAnIntendedModel) {
  RunResult run{box_model("@pt:=2")};
  run.model.status = Status::kIntended;
  const std::string page = report_html(run, "r1", nullptr);
  EXPECT_TRUE(says(page, R"(class="card intended")"));
  EXPECT_FALSE(says(page, "membership queries"));
}

TEST(Report, LeadsWithTheWorstFindingOfAnAudit) {
  const RunResult run{box_model("@pt:=2")};
  PolicyReport audit{run.model.schema};
  audit.findings.emplace_back().verdict = Verdict::kHolds;
  Finding& finding = audit.findings.emplace_back();
  finding.name = "no <telnet>";
  finding.verdict = Verdict::kViolated;
  finding.witness = Packet{1, 0x0A010001, 1, 0x0A000001, 6, 23};
  finding.traces = predict(run.model, *finding.witness);
  const std::string page = report_html(run, "r1", &audit);
  EXPECT_TRUE(says(page, R"(class="card violated" id="verdict")"));
  EXPECT_TRUE(says(page, "no &lt;telnet&gt;"));
  EXPECT_TRUE(says(page, "l4.dport=23"));
}

TEST(Html, APictureThatCannotBeDrawnIsANote) {
  EXPECT_TRUE(says(picture_html("digraph {"), "No picture"));
}

}  // namespace
}  // namespace nkprobe
