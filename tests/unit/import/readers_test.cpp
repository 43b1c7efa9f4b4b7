#include <gtest/gtest.h>

#include "agent/model/model_file.hpp"
#include "tests/unit/import/device.hpp"

namespace nkprobe {
namespace {

using Numbers = std::vector<std::uint32_t>;

SourceFile filter_of(const std::string& rules) {
  return {"rules", "*filter\n:FORWARD ACCEPT [0:0]\n" + rules + "\nCOMMIT\n"};
}

TEST(IpRoute, TakesTheLongestPrefixAndThenTheLowestMetric) {
  const Imported fate({sample_file("routes.txt")});
  EXPECT_EQ(fate(""), "1");
  EXPECT_EQ(fate("pt=1 ip.dst=10.4.7.255"), "2");
  EXPECT_EQ(fate("ip.dst=10.4.8.0"), "dropped");
  EXPECT_EQ(fate("ip.dst=10.4.9.1"), "icmp-prohibited");
  EXPECT_EQ(fate("ip.dst=10.5.0.1"), "2 + 3");
  EXPECT_NE(fate.device.model.balanced, kDrop);
}

TEST(IpRoute, KnowsWhatLinuxDoesNotForward) {
  const Imported fate({sample_file("routes.txt")});
  EXPECT_EQ(fate("ip.src=127.0.0.1"), "dropped");
  EXPECT_EQ(fate("ip.src=10.3.0.1"), "dropped");
  EXPECT_EQ(fate("ip.dst=10.3.0.1"), "unknown");
  EXPECT_EQ(fate("ip.dst=10.6.0.1"), "unknown") << "no port is docker0";
  const Imported bare({{"routes", "10.2.0.0/24 dev lan0 scope link src 10.2.0.1"}},
                      sample_config("ip.ttl: 1-9"));
  EXPECT_EQ(bare("ip.ttl=5"), "icmp-unreachable");
  EXPECT_EQ(bare("ip.ttl=5 ip.dst=10.2.0.9"), "2 ip.ttl=4");
  EXPECT_EQ(bare("ip.ttl=1 ip.dst=10.2.0.9"), "dropped");
}

TEST(IpRoute, ReadsJson) {
  const Imported fate({sample_file("routes.json")});
  EXPECT_EQ(fate(""), "1");
  EXPECT_EQ(fate("ip.dst=10.4.8.1"), "dropped");
  EXPECT_EQ(fate("ip.dst=10.5.0.1"), "2 + 3");
}

TEST(IpRoute, DoubtsOnlyWhatAnotherTableWouldChange) {
  const Imported fate(
      {{"routes",
        "default via 192.0.2.2 dev wan0\n10.8.0.0/16 via 10.2.0.2 dev lan0 table 7\n"
        "10.9.0.0/16 via 192.0.2.2 dev wan0 table 7\n10.10.0.0/16 encap mpls 5 via 10.2.0.2 dev "
        "lan0\n"}});
  EXPECT_EQ(fate("ip.dst=10.8.0.1"), "unknown");
  EXPECT_EQ(fate("ip.dst=10.9.0.1"), "1");
  EXPECT_EQ(fate("ip.dst=10.10.0.1"), "unknown");
  EXPECT_EQ(Imported::lines(fate.device.unsupported), (Numbers{2, 3, 4}));
}

TEST(IpRoute, TakesReversePathFilteringFromSysctl) {
  const Imported fate({sample_file("routes.txt"),
                       {"sysctl", "kernel.hostname = gw\nnet.ipv4.conf.lan0.rp_filter = 1\n"}});
  EXPECT_EQ(fate("ip.src=10.4.0.1"), "1");
  EXPECT_EQ(fate("ip.src=10.4.8.1"), "dropped");
  EXPECT_EQ(fate("pt=3 ip.src=10.4.0.1"), "1");
}

TEST(IpRoute, KeepsTheFamiliesApart) {
  const Config config = parse_config(
      "ports: [{switch: gw, interface: a, device: x}, {switch: gw, interface: b, device: y}]\n"
      "fields: {ipv6.dst: any}",
      "config");
  const Imported fate(
      {{"four", "default dev x\n10.0.0.0/8 dev x\n"},
       {"six", "2001:db8::/32 via fe80::1 dev y metric 1024 pref medium\n"},
       {"rules", "*filter\n-A FORWARD -d 2001:db8:0:1::/ffff:ffff:ff00:ffff:: -j DROP\nCOMMIT\n"}},
      config);
  EXPECT_EQ(fate("ipv6.dst=2001:db8::5"), "2");
  EXPECT_EQ(fate("ipv6.dst=2001:db8:77:1::5"), "dropped");
  EXPECT_EQ(fate("ipv6.dst=2001:db9::5"), "icmp-unreachable");
}

TEST(Iptables, FollowsChainsAndTables) {
  const Imported fate({sample_file("rules.v4"), sample_file("routes.txt")});
  EXPECT_EQ(fate(""), "1 ip.src=192.0.2.1");
  EXPECT_EQ(fate("l4.dport=137"), "icmp-prohibited");
  EXPECT_EQ(fate("ip.src=10.4.0.1"), "dropped") << "it returns, to the policy";
  EXPECT_EQ(fate("ip.src=10.4.0.1 l4.dport=113"), "tcp-reset");
  EXPECT_EQ(fate("ip.src=10.3.0.9 l4.dport=113"), "dropped") << "rpfilter";
  EXPECT_EQ(fate("ip.dst=10.3.0.9 ip.proto=udp l4.dport=5060"), "3 ip.dscp=46");
  EXPECT_EQ(fate("pt=1 ip.dst=192.0.2.1 l4.dport=8080"), "3 ip.dst=10.3.0.8 l4.dport=80");
  EXPECT_EQ(fate("pt=1 ip.dst=10.9.0.77"), "3 ip.dst=10.3.0.77");
  EXPECT_EQ(fate("pt=1 ip.dst=10.9.0.1"), "dropped") << "mapped to the device itself";
}

TEST(Iptables, NotesATranslationOnlyIfItChangesSomething) {
  const Imported fate({sample_file("rules.v4"),
                       sample_file("routes.txt"),
                       {"more", "*nat\n-A PREROUTING -p udp -j DNAT --to 10.3.0.8\nCOMMIT\n"}});
  EXPECT_EQ(fate("pt=1 ip.proto=udp ip.dst=10.3.0.9"), "3 ip.dst=10.3.0.8");
  EXPECT_EQ(fate("pt=1 ip.proto=udp ip.dst=10.3.0.8"), "dropped");
}

TEST(Iptables, ReadsLimitsAsAnIdleDeviceWould) {
  const Imported fate({sample_file("rules.v4"), sample_file("routes.txt")});
  EXPECT_EQ(fate("pt=1 ip.dst=10.3.0.9 ip.proto=icmp"), "3");
  EXPECT_EQ(fate("ip.dst=10.2.0.1 l4.dport=22"), "unknown") << "accepted";
  EXPECT_NE(import_text(fate.device).find("idle device (rules.v4:24"), std::string::npos);
  const Imported banned(
      {sample_file("routes.txt"),
       filter_of("-A FORWARD -p udp -m recent --set\n-A FORWARD -m recent --rcheck -j DROP")});
  EXPECT_EQ(banned("ip.proto=udp"), "dropped");
  EXPECT_EQ(banned(""), "1");
}

TEST(Iptables, LeavesUnknownOnlyWhatHangsOnAnUnsupportedMatch) {
  const Imported fate({sample_file("rules.v4"), sample_file("routes.txt")});
  EXPECT_EQ(Imported::lines(fate.device.unsupported), Numbers{30});
  EXPECT_EQ(fate("pt=1 ip.dst=10.3.0.9 l4.dport=443"), "unknown");
  EXPECT_EQ(fate("pt=1 ip.dst=10.3.0.9 l4.dport=444"), "dropped");
  const Imported either(
      {sample_file("routes.txt"),
       filter_of("-A FORWARD -m u32 --u32 0x0=0x1 -j ACCEPT\n-A FORWARD -p udp -j NFQUEUE")});
  EXPECT_EQ(either(""), "1") << "it is accepted whether it matches or not";
  EXPECT_EQ(either("ip.proto=udp"), "unknown");
}

TEST(Iptables, AnswersRoundTrips) {
  const Config config = sample_config("flow: [first, round-trip]");
  const Imported tracked({sample_file("rules.v4"), sample_file("routes.txt")}, config);
  EXPECT_EQ(tracked("flow=round-trip"), "1 ip.src=192.0.2.1");
  EXPECT_EQ(tracked("flow=round-trip pt=1 ip.src=8.8.8.8 ip.dst=192.0.2.1 l4.dport=8080"),
            "3 ip.dst=10.3.0.8 l4.dport=80");
  const Imported one_way(
      {sample_file("routes.txt"), filter_of("-A FORWARD -i wan0 -p tcp --sport 80 -j DROP")},
      config);
  EXPECT_EQ(one_way("flow=first"), "1");
  EXPECT_EQ(one_way("flow=round-trip"), "dropped");
  EXPECT_EQ(one_way("flow=round-trip l4.dport=81"), "1");
  EXPECT_EQ(one_way("flow=round-trip l4.dport=81 ip.src=10.3.0.9"), "dropped")
      << "it goes elsewhere";
}

TEST(Iptables, SurvivesChainsThatCallEachOther) {
  const Imported fate(
      {sample_file("routes.txt"), filter_of(":a -\n-A FORWARD -p udp -j a\n-A a -j a\n-A a -j a")});
  EXPECT_EQ(fate("ip.proto=udp"), "unknown");
  EXPECT_EQ(fate(""), "1");
}

TEST(Nftables, ReadsSetsMapsAndVerdicts) {
  const Imported fate({sample_file("ruleset.json"), sample_file("routes.txt")});
  EXPECT_EQ(fate(""), "1 ip.src=192.0.2.1");
  EXPECT_EQ(fate("ip.src=198.51.100.7"), "dropped");
  EXPECT_EQ(fate("l4.dport=139"), "icmp-prohibited");
  EXPECT_EQ(fate("pt=1 ip.dst=192.0.2.1 l4.dport=8080"), "3 ip.dst=10.3.0.8 l4.dport=80");
  EXPECT_EQ(fate("pt=1 ip.dst=10.3.0.9 ip.proto=udp l4.dport=53"), "3 ip.dscp=46");
  EXPECT_EQ(fate("pt=1 ip.dst=10.3.0.9 l4.dport=53"), "dropped");
  EXPECT_EQ(fate("pt=1 ip.dst=10.3.0.9 l4.dport=443"), "unknown");
  ASSERT_EQ(fate.device.unsupported.size(), 1U);
  EXPECT_TRUE(fate.device.unsupported[0].text.starts_with("inet gw through: tcp dport 443 numgen"));
}

TEST(Flows, FollowTablesAndPriorities) {
  const Imported fate({sample_file("flows.txt")});
  EXPECT_EQ(fate("pt=1 ip.dst=10.2.3.4"), "2");
  EXPECT_EQ(fate("pt=2 ip.dst=10.2.3.4"), "dropped") << "never back by the same port";
  EXPECT_EQ(fate("pt=1 ip.dst=10.2.3.4 l4.dport=143"), "dropped");
  EXPECT_EQ(fate("pt=1 ip.proto=udp l4.dport=53"), "1 ip.dscp=46 + 3 ip.dscp=46");
  EXPECT_EQ(fate("pt=1 ip.proto=udp l4.dport=67"), "unknown");
  EXPECT_EQ(fate("pt=1 ip.src=10.7.0.1"), "3");
  EXPECT_EQ(fate("pt=1 ip.src=10.7.0.1 ip.dst=10.2.3.4"), "unknown") << "two of one priority";
}

TEST(Flows, RewriteTagsAndDoubtMacsThatNobodySet) {
  const Imported fate({{"flows",
                        "priority=9,dl_vlan=7,actions=pop_vlan,output:3\n"
                        "priority=8,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,actions=drop\n"
                        "priority=7,udp,dl_src=02:00:00:00:00:05,actions=drop\n"
                        "priority=1,actions=push_vlan:0x8100,set_field:4101->vlan_vid,output:1\n"}},
                      sample_config("vlan.id: [none, 7, 8]"));
  EXPECT_EQ(fate("vlan.id=7"), "3 vlan.id=none");
  EXPECT_EQ(fate("vlan.id=none"), "1 vlan.id=5");
  EXPECT_EQ(fate("vlan.id=8"), "unknown");
  EXPECT_EQ(Imported::lines(fate.device.unsupported), Numbers{3});
}

TEST(Flows, JoinLoadsThatMakeAPrefix) {
  const Imported fate(
      {{"flows",
        "ip,actions=load:0x9->NXM_OF_IP_DST[8..23],load:0xa->NXM_OF_IP_DST[24..31],output:1"}});
  EXPECT_EQ(fate("ip.dst=1.2.3.4"), "1 ip.dst=10.0.9.4");
}

TEST(Cisco, ReadsARunningConfig) {
  const Imported fate({sample_file("router.cfg")});
  const std::string outside = "pt=1 ip.src=8.8.8.8 ";
  EXPECT_EQ(fate(outside + "ip.dst=10.3.0.31 l4.dport=443"), "3");
  EXPECT_EQ(fate(outside + "ip.dst=10.3.0.32 l4.dport=443"), "dropped");
  EXPECT_EQ(fate("pt=1 ip.dst=10.3.0.8"), "dropped") << "20 comes before 30";
  EXPECT_EQ(fate(outside + "ip.dst=10.2.0.201 ip.proto=udp l4.dport=69"), "2");
  EXPECT_EQ(fate(outside + "ip.dst=10.2.0.200 ip.proto=udp l4.dport=69"), "dropped");
  EXPECT_EQ(fate(outside + "ip.dst=10.3.0.9 l4.dport=25"), "unknown");
  EXPECT_EQ(fate("pt=3 ip.src=198.51.100.7 ip.dst=10.2.0.9"), "dropped");
  EXPECT_EQ(fate("pt=3 ip.src=198.51.100.7"), "1");
  EXPECT_EQ(fate("ip.dst=10.4.0.1"), "dropped");
  EXPECT_EQ(Imported::lines(fate.device.shadowed), Numbers{34});
}

TEST(Cisco, KeepsNoSecretAndStillMeansTheSame) {
  const Imported first({sample_file("router.cfg")});
  const std::string text = model_text(first.device.model);
  EXPECT_EQ(text.find("not-for-the-report"), std::string::npos);
  EXPECT_EQ(model_text(Imported(parse_model(text, "model").sources).device.model), text);
}

TEST(Cisco, ReadsWhatATerminalShowed) {
  const Imported fate(
      {sample_file("routes.txt"),
       {"lists",
        "R1#show access-lists\nStandard IP access list 5\n    10 permit 10.0.0.0, wildcard bits "
        "0.0.0.255\n"
        "Extended IP access list 101\n    10 deny tcp any any eq telnet (12 matches)\n"
        " --More-- \b\b\b\b\b\b\b\b\b\b          \b\b\b\b\b\b\b\b\b\b    20 permit tcp any any lt "
        "1024\n"
        "\x1b[7m--More--\x1b[m\n    30 permit udp any any neq domain\nR1#\n"}},
      sample_config(), "101");
  EXPECT_EQ(fate("l4.dport=23"), "dropped");
  EXPECT_EQ(fate("l4.dport=1023"), "1");
  EXPECT_EQ(fate("l4.dport=1024"), "dropped");
  EXPECT_EQ(fate("ip.proto=udp l4.dport=53"), "dropped");
  EXPECT_EQ(fate("ip.proto=udp"), "1");
}

TEST(Cisco, DoubtsAMaskOnlyIfTheScopeMakesItTooRagged) {
  const std::vector<SourceFile> files{sample_file("routes.txt"),
                                      {"list",
                                       "access-list 100 deny udp any 0.0.0.1 "
                                       "255.255.255.254\naccess-list 100 permit ip any any\n"}};
  EXPECT_EQ(Imported(files)("ip.proto=udp"), "unknown");
  EXPECT_EQ(Imported(files)(""), "1");
  Config narrow = sample_config();
  narrow.scope[narrow.schema.field_named("ip.dst")] =
      ValueSet(imports::prefix("203.0.114.0/24", false));
  EXPECT_EQ(Imported(files, narrow)("ip.proto=udp"), "dropped");
  EXPECT_EQ(Imported(files, narrow)("ip.proto=udp ip.dst=203.0.114.8"), "1");
}

TEST(Junos, ReadsTheDefaultTable) {
  const Imported fate({sample_file("junos.txt")});
  EXPECT_EQ(fate(""), "1");
  EXPECT_EQ(fate("ip.dst=10.4.0.1"), "2");
  EXPECT_EQ(fate("ip.dst=10.4.8.1"), "dropped");
  EXPECT_EQ(fate("ip.dst=10.5.0.1"), "2 + 3");
  EXPECT_EQ(fate("ip.dst=10.6.0.1"), "unknown");
  EXPECT_EQ(fate("ip.dst=10.7.0.1"), "1");
}

TEST(Junos, AnExcerptThatEndsInsideARouteLeavesOnlyThatUnknown) {
  const std::string whole = sample_file("junos.txt").text;
  const Imported fate({{"excerpt", whole.substr(0, whole.find("---(more"))}});
  EXPECT_EQ(fate(""), "1");
  EXPECT_EQ(fate("ip.dst=10.4.0.1"), "unknown");
  EXPECT_EQ(Imported::lines(fate.device.unsupported), std::vector<std::uint32_t>{10});
}

TEST(Files, MayHoldTheOutputOfSeveralCommands) {
  const Imported fate({{"paste", sample_file("routes.txt").text +
                                     "[root@gw ~]# uptime\n 9:00 up 2 days\n# iptables-save\n" +
                                     sample_file("rules.v4").text}});
  EXPECT_EQ(fate("l4.dport=137"), "icmp-prohibited");
}

TEST(Files, AreRefusedWithTheLineAndTheCause) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "f: the file is empty"},
      {"Chain INPUT (policy ACCEPT)\n", "give it 'iptables-save'"},
      {"table inet t {\n chain c {\n", "give it 'nft -j list ruleset'"},
      {"default via 10.2.0.2 dev lan0\n10.0.0.300/8 dev lan0\n", "f:2: "},
      {"default via 10.2.0.2 dev lan0\nmetric 5\n", "f:2: 'metric 5' is not a route"},
      {"*filter\n:FORWARD DROP [0:0]\n-A FORWARD -j ACCEPT\n", "f:3: the table has no COMMIT"},
      {"*filter\n-A mine -j ACCEPT\nCOMMIT\n", "f:2: the chain 'mine' is not declared"},
      {R"({"nftables": [{"table": {"fam)", "f:1: the JSON is cut off"},
      {"{\"nftables\": [\n{\"rule\": 5}]}", "f:2: the entry"},
      {"{\"nftables\": " + std::string(99, '['), "nests more than 32 deep"},
      {"priority=1 actions=resubmit(,1\n", "f:1: a bracket"},
      {"access-list 101 permit tcp any any eq 70000\n", "f:1: '70000' is not a number"},
      {"access-list 101 permit tcp any\n", "f:1: the line ends too soon"},
      {"access-list 101 permti ip any any\n", "did you mean 'permit'?"},
      {"access-list OUT extended permit ip any any\n", "a list of an ASA"},
      {"access-list 1 permit any\naccess-list 2 permit any\n", "pick one with --acl"},
      {"default via 9.9.9.9 dev eth7\n", "config.yaml:4: which of the device's interfaces"},
      {filter_of("-A FORWARD -i eth0 -j DROP").text, "give the port a 'device'"}};
  for (const auto& [text, cause] : cases) {
    const std::string refusal = refusal_of({{"f", text}});
    EXPECT_NE(refusal.find(cause), std::string::npos) << text << " gave " << refusal;
  }
  EXPECT_NE(refusal_of({sample_file("router.cfg")}, sample_config(), "OUTSID")
                .find("did you mean 'OUTSIDE'"),
            std::string::npos);
  EXPECT_NE(refusal_of({sample_file("flows.txt"), sample_file("routes.txt")}), "");
}

}  // namespace
}  // namespace nkprobe
