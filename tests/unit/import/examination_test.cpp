#include "agent/import/examination.hpp"

#include <absl/strings/str_replace.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/import/picker.hpp"
#include "agent/report/verify_report.hpp"
#include "tests/unit/import/device.hpp"

namespace nkprobe {
namespace {

constexpr const char* kList =
    "access-list 101 permit tcp any any established\n"
    "access-list 101 deny ip 10.8.0.0 0.0.255.255 any\n"
    "access-list 101 permit tcp any host 10.4.0.9 eq 22\n"
    "access-list 101 permit udp any 10.4.1.0 0.0.0.255 range 7000 7010\n"
    "access-list 101 permit tcp any host 10.4.0.9 eq 22 log\n"
    "access-list 101 permit tcp any host 10.4.0.77 eq smtp\n"
    "access-list 101 deny udp any any\n"
    "access-list 101 permit ip any 10.4.2.0 0.0.1.255\n";
constexpr const char* kRoutes =
    "default via 192.0.2.2 dev wan0\n"
    "10.4.0.0/16 via 10.2.0.2 dev lan0\n"
    "10.4.2.0/24 via 10.3.0.2 dev dmz0\n"
    "10.4.3.0/24 via 10.2.0.2 dev lan0\n";

// The device is the model of the same files, with one text in place of another.
VerifyReport examined(const std::string& from, const std::string& to, bool hides = false) {
  Config config = sample_config();
  config.ports[1].send = config.ports[2].send = false;
  const auto changed = [&](const char* text) {
    return from.empty() ? text : absl::StrReplaceAll(text, {{from, to}});
  };
  const Model device =
      import_device(config, {{"list", changed(kList)}, {"routes", changed(kRoutes)}}, "").model;
  imports::Intent intent(config, {{"list", kList}, {"routes", kRoutes}}, "");
  const auto ask = [&](std::span<const Packet> packets, const imports::Target::Expectation&) {
    std::vector<std::vector<Trace>> traces;
    for (const Packet& packet : packets) {
      traces.push_back(predict(device, packet));
      if (hides && traces.back()[0].end == End::kDelivered)
        traces.back() = {{End::kUnknown, {packet}}};
    }
    return traces;
  };
  return imports::examine(intent, {ask, [&]() -> const Schema& { return config.schema; }}, 60,
                          {1, 0});
}

std::string lines_that(const VerifyReport& report, LineVerdict verdict) {
  std::vector<std::string> places;
  for (const LineResult& line : report.lines) {
    if (line.verdict == verdict) places.push_back(fmt::format("{}:{}", line.file, line.line));
  }
  return fmt::format("{}", fmt::join(places, " "));
}

TEST(Examination, GivesEachLineItsVerdict) {
  const VerifyReport report = examined("", "");
  EXPECT_EQ(exit_code(report), kExitDone);
  EXPECT_EQ(lines_that(report, LineVerdict::kConfirmed),
            "list:2 list:4 list:6 list:7 list:8 routes:2 routes:3");
  EXPECT_EQ(lines_that(report, LineVerdict::kShadowed), "list:3 list:5 routes:4");
  EXPECT_EQ(lines_that(report, LineVerdict::kOutOfScope), "list:1 routes:1");
}

TEST(Examination, BlamesTheChangedLineAndNoOther) {
  for (const auto& [from, to, line] : std::vector<std::array<std::string, 3>>{
           {"access-list 101 deny udp any any\n", "", "list:7"},
           {"deny ip 10.8", "permit ip 10.8", "list:2"},
           {"10.8.0.0 0.0.255.255", "10.8.0.0 0.1.255.255", "list:2"},
           {"eq smtp", "eq 26", "list:6"},
           {"7000 7010", "7000 7009", "list:4"},
           {"10.4.1.0 0.0.0.255", "10.4.0.0 0.0.1.255", "list:4"},
           {"10.4.3.0/24 via 10.2.0.2 dev lan0", "10.4.3.0/24 via 10.3.0.2 dev dmz0", "routes:4"},
           {"10.4.0.0/16 via 10.2.0.2 dev lan0", "10.4.0.0/16 via 10.3.0.2 dev dmz0",
            "routes:2"}}) {
    const VerifyReport report = examined(from, to);
    EXPECT_EQ(lines_that(report, LineVerdict::kDiffers), line) << from;
    EXPECT_TRUE(report.unexplained.empty()) << from;
  }
}

// The first looks as if it were missing, and the second has been given its next hop.
TEST(Examination, DoesNotTakeTwoChangedRoutesForOneThatMoved) {
  const VerifyReport report =
      examined("10.4.2.0/24 via 10.3.0.2 dev dmz0\n10.4.3.0/24 via 10.2.0.2 dev lan0",
               "10.4.2.0/24 via 10.2.0.2 dev lan0\n10.4.3.0/24 via 10.3.0.2 dev dmz0");
  EXPECT_EQ(lines_that(report, LineVerdict::kDiffers), "routes:3 routes:4");
}

TEST(Examination, BlamesNoLineForARuleThatTheFilesLack) {
  const VerifyReport report = examined("access-list 101 permit ip any 10.4.2.0",
                                       "access-list 101 permit icmp 64.0.0.0 127.255.255.255 "
                                       "any\naccess-list 101 permit ip any 10.4.2.0");
  EXPECT_EQ(exit_code(report), kExitFound);
  EXPECT_EQ(lines_that(report, LineVerdict::kDiffers), "");
  EXPECT_NE(verify_text(report).find("No change to one line explains this"), std::string::npos);
}

TEST(Examination, ConfirmsNothingByPacketsWhoseEndIsUnknown) {
  const VerifyReport report = examined("", "", true);
  EXPECT_EQ(exit_code(report), kExitInconclusive);
  EXPECT_EQ(lines_that(report, LineVerdict::kConfirmed), "list:2 list:7");
  EXPECT_EQ(lines_that(report, LineVerdict::kDiffers), "");
}

TEST(Examination, ShowsADifferenceInEveryForm) {
  const VerifyReport report = examined("eq smtp", "eq 2525");
  const Json line = verify_json(report).at("rules").at(5);
  EXPECT_EQ(line.at("verdict"), "differs");
  EXPECT_EQ(line.at("witness").at("packet").at("l4.dport"), 25);
  EXPECT_EQ(line.at("witness").at("expected").at(0).at("end"), "delivered");
  EXPECT_EQ(line.at("witness").at("seen").at(0).at("end"), "dropped");
  EXPECT_NE(verify_text(report).find("list:6: differs: access-list 101 permit"), std::string::npos);
  EXPECT_NE(verify_junit(report).find("failures=\"1\""), std::string::npos);
  EXPECT_NE(verify_html(report, "gw").find("<td>6</td><td>differs</td><td>access-list"),
            std::string::npos);
}

// Sets are split by an index and merged again; a single packet meets none of that.
TEST(Compiler, AgreesWithRunningOnePacketAtATime) {
  Random random(7, 0);
  std::string routes = sample_file("routes.txt").text + "$ ip route\n";
  for (int i = 0; i < 60; ++i) {
    const std::size_t port = 2 + random.below(2);
    routes +=
        fmt::format("10.{}.{}.0/{} via 10.{}.0.2 dev {}\n", 16 + random.below(4), random.below(256),
                    17 + random.below(8), port, port == 2 ? "lan0" : "dmz0");
  }
  for (const std::vector<SourceFile>& files :
       std::vector<std::vector<SourceFile>>{{{"routes", routes}, sample_file("rules.v4")},
                                            {{"routes", routes}, sample_file("ruleset.json")},
                                            {sample_file("flows.txt")},
                                            {sample_file("router.cfg")}}) {
    imports::Intent intent(sample_config("flow: [first, round-trip], ip.ttl: 0-3"), files, "");
    const Model model = intent.model();
    imports::Picker picker(intent, random);
    for (const auto& [results, packets] : intent.regions()) {
      for (int i = 0; i < 10; ++i) {
        const Packet packet = intent.scope().narrowed(picker.draw(packets)).value_or(Packet{});
        const Packet wide = intent.scope().widened(packet);
        EXPECT_EQ(predict(model, packet), intent.scope().traces(intent.run(wide), wide))
            << model.schema.format(packet);
      }
    }
  }
}

}  // namespace
}  // namespace nkprobe
