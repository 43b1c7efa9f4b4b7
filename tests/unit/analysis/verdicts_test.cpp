// Verdicts on models that are written down as traces.
#include <absl/strings/str_split.h>
#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <pugixml.hpp>

#include "agent/analysis/check.hpp"
#include "agent/analysis/extend.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/unseen.hpp"

namespace nkprobe {
namespace {

class Verdicts : public testing::Test {
 protected:
  Verdicts() {
    model.status = Status::kExact;
    model.scope = kDrop;
  }

  // `path` lists the hops after r1, such as "r2 ? r4:2". A word with "=" sets a field from then on.
  void add(const std::string& packet, const std::string& path, End end = End::kDelivered,
           Reply reply = Reply::kNone) {
    Schema& schema = model.schema;
    Packet hop;
    for (const ValueSet& values : config.scope) hop.push_back(values.lowest());
    const auto assign = [&](const std::string& word) {
      const std::pair<std::string, std::string> parts = absl::StrSplit(word, '=');
      const FieldId field = schema.field_named(parts.first);
      hop[field] = symbols.contains(parts.second) ? symbols.at(parts.second)
                                                  : schema.parse(field, parts.second);
    };
    for (const auto word : absl::StrSplit(packet, ' ', absl::SkipEmpty()))
      assign(std::string(word));
    Trace trace{end, {hop}, reply};
    for (const auto word : absl::StrSplit(path, ' ', absl::SkipEmpty())) {
      if (word.find('=') != absl::string_view::npos) {
        assign(std::string(word));
        continue;
      }
      const std::pair<std::string, std::string> place = absl::StrSplit(word, ':');
      hop[schema.field_named("sw")] =
          place.first == "?" ? kUnknownSwitch : schema.switches.add(place.first);
      hop[schema.field_named("pt")] = place.second.empty() ? kUnknownPort : std::stoi(place.second);
      trace.hops.push_back(hop);
    }
    model.scope = model.spps->unite(model.scope, model.spps->test(trace.hops.front()));
    add_alternatives(model, std::span(&trace, 1));
  }

  PolicyReport report(const std::string& checks) {
    const YamlNode file = YamlNode::parse("checks: [" + checks + "]", "policy.yaml");
    return decide(parse_policy(file, model.schema, model.view), model);
  }
  Finding finding(const std::string& check) { return report("{" + check + "}").findings.front(); }
  std::string verdict(const std::string& check) {
    return std::string(verdict_name(finding(check).verdict));
  }

  Config config = parse_config(R"(
trace: ttl
ports: [{switch: r1, port: 1, interface: a}, {switch: r4, port: 2, interface: b, send: false}]
names: {192.0.2.1: r1, 192.0.2.2: r2, 192.0.2.3: r3, 192.0.2.4: r4, 192.0.2.9: x}
fields: {ip.dst: 10.0.0.0/24, ip.src: 10.0.0.0/24, l4.dport: 1-9, ip.dscp: 0})",
                               "config.yaml");
  Model model = blank_model(config);
  std::map<std::string, Value> symbols{
      {"*", kAnyValue},
      {"source", copy_symbol(Header::kIpSrc)},
      {"upper", prefix_map_symbol(Header::kIpDst, {0x0a000080, 25})}};
};

TEST_F(Verdicts, ASilentHopIsCountedButCouldBeAnyRouter) {
  add("", "r2 ? r4 r4:2");
  EXPECT_EQ(verdict("via: r2"), "holds");
  EXPECT_EQ(verdict("avoid: r2"), "violated");
  EXPECT_EQ(verdict("via: r3"), "unknown");
  EXPECT_EQ(verdict("avoid: x"), "unknown");
  EXPECT_EQ(verdict("max_hops: 4"), "holds");
  EXPECT_EQ(verdict("max_hops: 3"), "violated");
  EXPECT_EQ(verdict("expect: delivered, no_loops: true, at: r4"), "holds");
}

TEST_F(Verdicts, AGapHidesAnyNumberOfRouters) {
  add("", "r2 ... r4 r4:2");
  EXPECT_EQ(verdict("max_hops: 2"), "violated");
  EXPECT_EQ(verdict("max_hops: 3"), "unknown");
  EXPECT_EQ(verdict("max_hops: 30"), "unknown");
  EXPECT_EQ(verdict("avoid: x"), "unknown");
  EXPECT_EQ(verdict("avoid: 192.0.2.77"), "unknown");
  EXPECT_EQ(verdict("via: [r2, r4], expect: delivered, no_loops: true"), "holds");
}

TEST_F(Verdicts, AHiddenHopMattersOnlyToItsOwnPackets) {
  add("l4.dport=1", "r2 ... r4:2");
  add("l4.dport=2", "r2 r3 r4 r4:2");
  EXPECT_EQ(verdict("match: {l4.dport: 2}, avoid: x, max_hops: 4"), "holds");
  EXPECT_EQ(verdict("match: {l4.dport: 2}, via: x"), "violated");
}

TEST_F(Verdicts, TheFirstRouterIsCountedOnce) {
  add("l4.dport=1", "?:1 r2 r4 r4:2");
  add("l4.dport=2", "198.51.100.1:1 r2 r4 r4:2");
  EXPECT_EQ(verdict("max_hops: 3"), "holds");
  EXPECT_EQ(verdict("match: {l4.dport: 1}, max_hops: 2"), "violated");
  EXPECT_EQ(verdict("match: {l4.dport: 1}, avoid: x"), "holds");
}

TEST_F(Verdicts, AnAnonymousHopCouldBeAnyRouter) {
  add("", "r2 (anonymous) destination");
  EXPECT_EQ(verdict("avoid: r3"), "unknown");
  EXPECT_EQ(verdict("max_hops: 3, expect: delivered"), "holds");
  EXPECT_EQ(verdict("at: r4"), "unknown");
}

TEST_F(Verdicts, AnUnknownEndLeavesOpenAllButWhatWasSeen) {
  add("", "r2", End::kUnknown);
  for (const char* check : {"expect: delivered", "expect: dropped", "via: r3", "avoid: x", "at: r4",
                            "max_hops: 9", "unchanged: ip.dscp", "no_loops: true"}) {
    EXPECT_EQ(verdict(check), "unknown") << check;
  }
  EXPECT_EQ(verdict("via: r2"), "holds");
  model.coverage.notes = {std::string(kUnclearSenderNote)};
  EXPECT_NE(finding("expect: dropped").reason.find("a firewall's"), std::string::npos);
  EXPECT_EQ(verdict("no_loops: true"), "holds");
}

TEST_F(Verdicts, AViolationOutweighsAnUnknownEnd) {
  add("l4.dport=1", "r2", End::kUnknown);
  add("l4.dport=2", "r2", End::kDropped, Reply::kTcpReset);
  const Finding found = finding("expect: delivered");
  EXPECT_EQ(found.verdict, Verdict::kViolated);
  EXPECT_EQ(found.places, std::vector<std::string>{"r2"});
  EXPECT_EQ(found.traces.front().reply, Reply::kTcpReset);
}

TEST_F(Verdicts, PacketsThatVanishMayLoopUnlessAFilterExplainsIt) {
  add("ip.dst=10.0.0.1", "r2", End::kDropped);
  add("ip.dst=10.0.0.2", "r2", End::kDropped, Reply::kIcmpProhibited);
  add("ip.dst=10.0.0.3 l4.dport=1", "r2", End::kDropped);
  add("ip.dst=10.0.0.3 l4.dport=2", "r2 ? r4 r4:2");
  add("ip.dst=10.0.0.4 l4.dport=1", "r2", End::kDropped);
  add("ip.dst=10.0.0.4 l4.dport=2", "r2 ? ? r4:2");
  add("ip.dst=10.0.0.5", "r2 r3 r2", End::kLoop);
  std::vector<std::string> verdicts;
  for (const char host : std::string("12345")) {
    verdicts.push_back(
        verdict(std::string("no_loops: true, match: {ip.dst: 10.0.0.") + host + "}"));
  }
  EXPECT_EQ(verdicts,
            (std::vector<std::string>{"unknown", "holds", "holds", "unknown", "violated"}));
  EXPECT_EQ(finding("no_loops: true").places, (std::vector<std::string>{"r2", "r3"}));
}

TEST_F(Verdicts, EveryBalancedPathMustKeepTheCheck) {
  add("", "r2 r4 r4:2");
  add("", "r2 x r4 r4:2");
  EXPECT_EQ(verdict("avoid: x"), "violated");
  EXPECT_EQ(verdict("via: x"), "violated");
  EXPECT_EQ(verdict("expect: delivered, via: r2"), "holds");
  add("", "r2 r3", End::kDropped);
  EXPECT_EQ(verdict("expect: delivered"), "violated");
}

TEST_F(Verdicts, ASymbolIsAChangeUnlessItComesToTheSameValue) {
  add("ip.dst=10.0.0.1", "ip.dst=* r4:2");
  add("ip.dst=10.0.0.2", "ip.dst=upper r4:2");
  add("ip.dst=10.0.0.130", "ip.dst=upper r4:2");
  add("ip.dst=10.0.0.3 ip.src=10.0.0.9", "ip.dst=source r4:2");
  add("ip.dst=10.0.0.9 ip.src=10.0.0.9", "ip.dst=source r4:2");
  for (const std::string host : {"1", "2", "3"}) {
    EXPECT_EQ(verdict("unchanged: ip.dst, match: {ip.dst: 10.0.0." + host + "}"), "violated");
  }
  EXPECT_EQ(verdict("unchanged: ip.dst, match: {ip.dst: [10.0.0.130, 10.0.0.9]}"), "holds");
  EXPECT_EQ(verdict("unchanged: ip.src"), "holds");
}

TEST_F(Verdicts, AnAnswerShowsOnlyWhatItQuotes) {
  add("", "r2 destination");
  EXPECT_EQ(verdict("unchanged: ip.dscp"), "holds");
  EXPECT_EQ(verdict("unchanged: ip.dst"), "unknown");
  model.coverage.notes = {std::string(kUnquotedNote)};
  EXPECT_EQ(verdict("unchanged: ip.dscp"), "unknown");
}

TEST_F(Verdicts, AModelWithoutFlowsIsOneOfFirstPackets) {
  add("", "r4:2");
  EXPECT_EQ(verdict("match: {flow: first}, expect: delivered"), "holds");
  EXPECT_EQ(verdict("match: {flow: round-trip}, expect: delivered"), "unknown");
}

TEST_F(Verdicts, StrictDoubtsOnlyWhatHoldsBySampling) {
  add("", "r4:2");
  const auto strictly = [&](Status status, const std::optional<CheckEvidence>& evidence) {
    model.status = status;
    PolicyReport all = report("{expect: delivered}, {expect: dropped}");
    all.findings[0].evidence = evidence;
    require_exhaustive(all);
    EXPECT_EQ(all.findings[1].verdict, Verdict::kViolated);
    return all.findings[0].verdict;
  };
  EXPECT_EQ(strictly(Status::kExact, {}), Verdict::kHolds);
  EXPECT_EQ(strictly(Status::kIntended, {}), Verdict::kHolds);
  EXPECT_EQ(strictly(Status::kSampled, {}), Verdict::kUnknown);
  EXPECT_EQ(strictly(Status::kSampled, CheckEvidence{1, "1", true}), Verdict::kHolds);
  EXPECT_EQ(strictly(Status::kSampled, CheckEvidence{1, "2", false}), Verdict::kUnknown);
}

TEST_F(Verdicts, EvidenceShowsInEveryFormat) {
  add("", "? r4:2");
  PolicyReport all =
      report(R"({name: "a <\x01>", expect: delivered}, {expect: dropped}, {via: x})");
  all.findings[0].evidence = {3000, "18446744073709551616", false, 2996, 0.95};
  all.findings[1].evidence = {61536, "61536", true};
  const std::string text = policy_report_text(all);
  EXPECT_NE(text.find("3,000 of 1.8e19 packets tried; with 95% confidence, fewer than 0.1% break"),
            std::string::npos)
      << text;
  EXPECT_NE(text.find("all 61,536 packets tried"), std::string::npos);

  const Json checks = policy_report_json(all)["checks"];
  EXPECT_EQ(checks[0]["evidence"]["packets"], "18446744073709551616");
  EXPECT_EQ(checks[1]["evidence"].dump(), R"({"tried":61536,"packets":61536,"exhaustive":true})");

  pugi::xml_document junit;
  ASSERT_TRUE(junit.load_string(policy_report_junit(all).c_str()));
  const auto at = [&](const char* path) { return pugi::xpath_query(path).evaluate_string(junit); };
  EXPECT_EQ(at("concat(//testsuite/@tests, //testsuite/@failures, //testsuite/@errors)"), "311");
  EXPECT_EQ(at("//testcase[system-out]/@name"), "a <\\x01>");
  EXPECT_EQ(at("//testcase[failure]//property[@name='evidence.tried']/@value"), "61536");
  EXPECT_EQ(at("//testcase[error]/@file"), "policy.yaml");
}

}  // namespace
}  // namespace nkprobe
