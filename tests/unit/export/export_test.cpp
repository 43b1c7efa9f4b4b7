// Replies, unknown ends, `destination`, symbols and `flow` in each way of showing a model.
#include "agent/export/export.hpp"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "agent/export/pictures.hpp"
#include "agent/export/text.hpp"
#include "agent/model/marks.hpp"
#include "agent/model/traces.hpp"
#include "tests/support/matchers.hpp"
#include "tests/unit/export/models.hpp"
#include "tests/unit/export/table_meaning.hpp"

namespace nkprobe {
namespace {

// With single spaces between the columns.
std::string shown(const Model& model) {
  std::string text = tables_text(model, rule_tables(model));
  text.erase(
      std::unique(text.begin(), text.end(), [](char a, char b) { return a == ' ' && b == ' '; }),
      text.end());
  return text;
}

Packet packet_to(const Model& model, Value destination, Value port) {
  return {model.schema.switches.find("r1").value_or(0), destination, 1, 0x0A000001, 6, port};
}

constexpr const char* kFirewall =
    "@l4.dport=23;reset + @l4.dport!=23;@l4.dport!=25;(@ip.dst=10.1.0.0/16;@pt:=2 +"
    " @ip.dst=10.2.0.0/16;unknown + @ip.dst=10.3.0.1;@sw:=destination;@pt:=-4 +"
    " @ip.dst=10.4.0.0/14;unreachable)";
constexpr const char* kSwap = "@ip.src:=sent_dst;@ip.dst:=sent_src;@pt:=2";
constexpr const char* kPrefixNat = "@ip.dst=10.1.0.0/16;@ip.dst:=into_9;@pt:=2";
constexpr const char* kTwoHops =
    "@ip.dst=10.1.0.0/16;@pt=1;@sw:=r2;@pt:=3;dup;@pt:=1 + "
    "@ip.dst=10.2.0.0/16;@sw:=destination;@pt:=-4";

TEST(Show, TellsEachEndApart) {
  const Model model = box_model(kFirewall);
  const std::string text = shown(model);
  for (const char* rule : {"filter l4.dport=23 reject (tcp-reset)", "filter l4.dport=25 drop",
                           "ip.dst=10.2.0.0/16 unknown", "ip.dst=10.3.0.1 destination",
                           "ip.dst=10.4.0.0/14 reject (icmp-unreachable)"}) {
    EXPECT_TRUE(says(text, rule));
  }
  const std::string json = json_text(tables_json(model, rule_tables(model)));
  EXPECT_TRUE(says(json, R"({"kind":"drop","reply":"tcp-reset"})"));
  EXPECT_TRUE(says(json, R"({"kind":"unknown"})"));
  const auto trace = [&](Value destination, Value port) {
    return labelled_traces(model.schema, "", predict(model, packet_to(model, destination, port)));
  };
  EXPECT_TRUE(says(trace(0x0A010001, 23), "l4.dport=23, rejected (tcp-reset)\n"));
  EXPECT_TRUE(says(trace(0x0A030001, 80), " -> destination, delivered\n"));
  EXPECT_TRUE(says(trace(0x0A020001, 80), ", unknown\n"));
}

TEST(Show, NamesTheRulesThatDecideAPacket) {
  const Model model = box_model(kFirewall);
  const auto rules = [&](Value port) {
    return deciding_rules(model, rule_tables(model), packet_to(model, 0x0A010001, port));
  };
  EXPECT_EQ(rules(25), std::vector<std::string>{"l4.dport=25 -> drop"});
  EXPECT_EQ(rules(80), std::vector<std::string>{"ip.dst=10.1.0.0/16 -> port 2"});
}

TEST(Show, WritesARewriteThatIsNoConstantAsOneRule) {
  EXPECT_TRUE(says(shown(box_model(kPrefixNat)),
                   "ip.dst=10.1.0.0/16 map ip.dst into 10.9.0.0/16, port 2\n"));
  EXPECT_TRUE(
      says(shown(box_model(kSwap)), "set ip.dst=ip.src as sent, set ip.src=ip.dst as sent"));
  EXPECT_TRUE(says(shown(box_model("@l4.dport:=chosen;@pt:=2")), "set l4.dport=*, port 2"));
  const Schema schema = box_model("drop").schema;
  EXPECT_EQ(match_text(schema, {{schema.field_named("l4.dport"),
                                 ValueSet::of(7) | ValueSet::of(kAnyValue)}}),
            "l4.dport=7,*");
}

TEST(Show, PutsExceptionsFirstAndValuesInSets) {
  const std::string text = shown(box_model(
      "(@ip.src=10.7.7.0/29 + @ip.dst!=10.1.0.9;@ip.dst!=10.1.0.20;@ip.dst!=10.1.0.77);@pt:=2"));
  EXPECT_TRUE(says(text,
                   "r1\n filter ip.src=10.7.7.0/29 pass\n"
                   " filter ip.dst=10.1.0.9,10.1.0.20,10.1.0.77 drop\n route "));
}

TEST(Show, WritesARaggedScopeAsRanges) {
  const Model model =
      box_model("@pt:=2", "ip.dst: [10.0.0.0/24, 172.16.0.0/24], ip.src: 1.0.0.0-126.255.255.255");
  EXPECT_TRUE(says(shown(model), " ip.src=1.0.0.0-126.255.255.255\n"));
  EXPECT_TRUE(says(shown(model), "route ip.dst=10.0.0.0/24,172.16.0.0/24 port 2"));
}

TEST(Show, SaysWhichHeldHeadersMatter) {
  Model model = box_model("@pt:=2");
  model.status = Status::kIntended;
  model.coverage.assumed = {{"ip.ttl", "64"}, {"l4.sport", "40000"}};
  model.coverage.depends_on = {"l4.sport"};
  EXPECT_TRUE(says(shown(model), "Status intended."));
  EXPECT_TRUE(says(shown(model), "Only for l4.sport=40000:"));
  EXPECT_EQ(tables_json(model, {})["assumed"]["ip.ttl"], "64");
}

TEST(Show, KeepsFiltersApartFromThousandsOfRoutes) {
  std::string routes = "drop";
  for (int i = 0; i < 1500; ++i) {
    routes += fmt::format(" + @ip.dst=10.{}.{}.0/24;@pt:={}", i / 64, i % 64 * 4, i % 3 + 1);
  }
  const Model model =
      box_model(fmt::format("(@ip.src=10.7.0.0/24 + @l4.dport!=23;@l4.dport!=445);({})", routes));
  const RuleTable table = rule_tables(model).at(0);
  EXPECT_EQ(table.filters.size(), 2U);
  EXPECT_EQ(table.routes.size(), 1501U);
}

TEST(Show, PassesWhatHasNoRouteInOneRule) {
  std::string routed = "drop";
  for (int i = 0; i < 600; ++i)
    routed += fmt::format(" + @ip.dst=10.{}.{}.0/24", i / 100, i % 100 * 2);
  const Model model =
      box_model(fmt::format("@ip.src!=10.0.0.1;(!({0});unreachable + ({0});(@l4.dport=23;reset +"
                            " @l4.dport!=23;(@l4.dport!=25 + @ip.src=10.7.0.0/16);@pt:=2))",
                            routed));
  const RuleTable table = rule_tables(model).at(0);
  const auto tests_destination = [&](const Rule& rule) {
    return std::ranges::count(rule.match, model.schema.field_named("ip.dst"), &Condition::field) >
           0;
  };
  EXPECT_EQ(std::ranges::count_if(table.filters, tests_destination), 1);
  EXPECT_EQ(table_relation(model, table), model.automaton.states[0].observation);
}

TEST(NkplExport, ReadsBackWithEveryEndAndSymbol) {
  for (const char* does : {kFirewall, kSwap, kPrefixNat, "@l4.dport:=chosen;@pt:=2", kTwoHops}) {
    const Model model = box_model(does);
    SppManager& spps = *model.spps;
    const std::string text = nkpl_text(model);
    NkplBindings back = program_of(text, model.schema.field_names()).run(spps).bindings;
    EXPECT_TRUE(equivalent(spps, back.at("model"), traces_ending(model, End::kDelivered))) << text;
    for (const auto& [name, traces] : undelivered_traces(model)) {
      if (name == "silent" && !back.contains(name)) continue;
      EXPECT_TRUE(equivalent(spps, back[name], traces)) << name << "\n" << text;
    }
  }
}

TEST(NkplExport, SaysWhatItCannotExpress) {
  EXPECT_TRUE(
      says(nkpl_text(box_model(kPrefixNat)), "cannot express a prefix map into 10.9.0.0/16"));
  EXPECT_TRUE(says(refusal_of([] { katch_text(box_model(kSwap)); }), "to a copy of ip.src"));
  EXPECT_TRUE(says(katch_text(box_model("@l4.dport:=chosen;@pt:=2")), "that the target chooses"));
  EXPECT_TRUE(says(katch_text(box_model(kFirewall)), "\nrejected_reset = "));
}

TEST(Flows, ExpressMapsCopiesAndRanges) {
  EXPECT_TRUE(says(flows_text(box_model(kPrefixNat)),
                   "ip_dst=10.1.0.0/16,actions=set_field:10.9.0.0/16->ip_dst,output:2"));
  EXPECT_TRUE(says(flows_text(box_model(kSwap)),
                   "actions=push:ip_dst[],push:ip_src[],pop:ip_dst[],pop:ip_src[],output:2"));
  const std::string flows = flows_text(box_model("@l4.dport!=1024..2047;@pt:=2"));
  EXPECT_TRUE(says(flows, "udp_dst=1024/0xfc00,actions=drop"));
  EXPECT_TRUE(says(flows, "in_port=2,actions=in_port"));
}

TEST(Flows, SayWhatTheyLeaveOut) {
  const std::string flows = flows_text(box_model("@l4.dport=23;reset + @l4.dport!=23;@pt:=2"));
  EXPECT_TRUE(says(flows, "cannot send a reply"));
  EXPECT_TRUE(says(flows, "tcp_dst=23,actions=drop"));
  const std::string first =
      flows_text(box_model("@flow=0;@pt:=2", "ip.dst: 10.0.0.0/8, flow: [first, round-trip]"));
  EXPECT_TRUE(says(first, "for first packets"));
  EXPECT_FALSE(says(first, "actions=drop"));
  for (const auto& [does, why] :
       std::map<std::string, std::string>{{"unknown", "does not know"},
                                          {"@sw:=destination;@pt:=-4", "no port"},
                                          {"@ip.src:=chosen;@pt:=2", "chooses the value of ip.src"},
                                          {kTwoHops, "several switches"}}) {
    const Model model = box_model(does);
    EXPECT_TRUE(says(refusal_of([&] { flows_text(model); }), why));
  }
}

TEST(Pictures, DrawLinksPortsAndTheDestination) {
  const Model model = box_model(kTwoHops);
  const std::string dot = topology_dot(model, switch_actions(model));
  EXPECT_TRUE(says(dot, R"(label="destination" shape=ellipse)"));
  EXPECT_TRUE(says(dot, R"(headlabel="3")"));
  EXPECT_TRUE(says(automaton_dot(model), "0 -> 1"));
  EXPECT_TRUE(says(shown(model), "to r2 port 3"));
}

}  // namespace
}  // namespace nkprobe
