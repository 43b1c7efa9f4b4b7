// SYNs, and finding probes after firewalls and tunnels have had them.
#include <gtest/gtest.h>

#include "probes/layout.hpp"
#include "probes/trial_log.hpp"
#include "tests/unit/probes/captures.hpp"

namespace nkprobe::probes {
namespace {

constexpr std::size_t kTcpAt = kEthernetSize + kIpv4Size;

Headers syn_probe(bool ipv6 = false) {
  Headers headers = kUdpProbe;
  headers.protocol = kTcp;
  headers.tcp_flags = kTcpSyn;
  headers.ipv6 = ipv6;
  return headers;
}

TEST(Syn, HasAClientsOptionsAndNoData) {
  const Frame frame = built(syn_probe(), {0x01020304, 7});
  EXPECT_EQ(load16(&frame[kEthernetSize + 2]), kIpv4Size + 40);
  EXPECT_EQ(Frame(frame.begin() + kTcpAt, frame.begin() + kTcpAt + 16),
            from_hex("04000035ffffe16e00000000a0026e6b"));
  EXPECT_EQ(Frame(frame.begin() + kTcpAt + kTcpSize, frame.end()),
            from_hex("020405b40402080a0102030b0000000001030307"));
}

TEST(Syn, IsFoundWhateverAFirewallErases) {
  enum : unsigned { kSequence = 1, kOptions = 2, kIpId = 4, kNat = 8 };
  for (const bool ipv6 : {false, true}) {
    for (unsigned damage = 0; damage < 15; ++damage) {
      if (ipv6 && (damage | kIpId) == 15) continue;  // Nothing at all is left.
      TrialLog log;
      Headers other = syn_probe(ipv6);
      ++other.dport;
      const TrialId id = log.add({syn_probe(ipv6)});
      log.add({other});
      Frame frame = built(syn_probe(ipv6), log.tag(id));
      std::uint8_t* tcp = &frame[kEthernetSize + (ipv6 ? kIpv6Size : kIpv4Size)];
      if ((damage & kSequence) != 0) store<4>(tcp + 4, 0x12345678);
      if ((damage & kOptions) != 0) std::fill(tcp + kTcpSize, tcp + 40, 1);
      if ((damage & kIpId) != 0 && !ipv6) store<2>(&frame[kEthernetSize + 4], log.tag(id).id + 999);
      if ((damage & kNat) != 0) store<2>(tcp, 7777);
      EXPECT_EQ(log.match(parse_frame(frame)).id, id) << ipv6 << " " << damage;
    }
  }
}

TEST(Syn, OfAnotherRunOrClientIsNoProbe) {
  TrialLog log;
  const Tag tag = log.tag(log.add({syn_probe()}));
  EXPECT_EQ(log.match(parse_frame(built(syn_probe(), {tag.run + 1, tag.id + 5000}))).reason,
            Count::kOtherRun);
  Headers client = syn_probe();
  client.sport = 40000;
  Frame frame = built(client, tag);  // Its IP id is a probe's by chance.
  std::fill(frame.begin() + kTcpAt + kTcpSize, frame.end(), 1);
  store<4>(&frame[kTcpAt + 4], 1);
  store<2>(&frame[kTcpAt + 14], 64240);
  EXPECT_EQ(log.match(parse_frame(frame)).id, 0U);
}

TEST(Syn, AResetHasTheNextSequenceNumberAndNothingElse) {
  FrameBatch batch;
  FrameBuilder("").build_reset(syn_probe(), 0xaabbccdd, kNoVlan, batch);
  const Frame tcp(batch[0].begin() + kTcpAt, batch[0].begin() + kTcpAt + 16);
  EXPECT_EQ(tcp, from_hex("04000035aabbccdd0000000050040000"));
  EXPECT_EQ(checksum_of(word_sum(&batch[0][kTcpAt - 8], 8 + kTcpSize) + kTcp + kTcpSize), 0);
}

TEST(Frames, AnIpv6ProbeWithAnExtensionsNumberHasThatHeader) {
  for (const std::uint8_t protocol : {0, 43, 44, 60}) {
    const Headers headers{.dst = 9, .protocol = protocol, .ipv6 = true};
    const ParsedFrame parsed = parse_frame(built(headers, {5, 6}));
    EXPECT_TRUE(parsed.kind == FrameKind::kTagged && parsed.headers == headers) << int{protocol};
  }
  const Frame frame = built({.protocol = 0, .ipv6 = true}, {});
  EXPECT_EQ(Frame(frame.begin() + 54, frame.begin() + 62), from_hex("3b00010400000000"));
}

// The probe's packet after these bytes, which start at the EtherType. An outer IPv4 header has the
// length 1,000.
ParsedFrame wrapped_in(const std::string& hex, const Headers& probe) {
  Frame frame = from_hex("020000000002020000000001" + hex);
  const Frame inner = built(probe, {1, 2});
  frame.insert(frame.end(), inner.begin() + kEthernetSize, inner.end());
  return parse_frame(frame);
}

TEST(Tunnels, TheProbeInsideIsFoundAndItsWrappersAreNamed) {
  const auto ip = [](const std::string& protocol) {
    return "0800450003e80000000009" + protocol + "0000cb007101cb007102";
  };
  const std::string ethernet = "0200000000aa0200000000bb0800";
  const std::vector<std::pair<std::string, std::vector<std::string>>> cases{
      {"88470006400900065109", {"mpls"}},
      {"88470006410900000000" + ethernet, {"mpls"}},
      {ip("04"), {"ipip"}},
      {ip("2f") + "00000800", {"gre"}},
      {ip("2f") + "b0006558000000000000000100000002" + ethernet, {"gre"}},
      {ip("2f") + "0000884700064140", {"mpls", "gre"}},
      {ip("11") +
           "c00012b500000000"
           "0800000000000700" +
           ethernet,
       {"vxlan"}},
      {ip("11") +
           "c00017c100000000"
           "010065580000070000000000" +
           ethernet,
       {"geneve"}},
      {ip("11") + "c000086800000000"
                  "30ff000000000001",
       {"tunnel"}}};
  for (const Headers& probe : {kUdpProbe, syn_probe()}) {
    for (const auto& [hex, names] : cases) {
      const ParsedFrame parsed = wrapped_in(hex, probe);
      EXPECT_TRUE(parsed.kind == FrameKind::kTagged && parsed.headers == probe) << hex;
      EXPECT_EQ(wrapper_names(parsed.wrappers), names) << hex;
      EXPECT_EQ(parsed.outer_ttl, 9) << hex;
    }
  }
  const ParsedFrame stacked = wrapped_in("88a8000581000006810000070800", kUdpProbe);
  EXPECT_TRUE(stacked.kind == FrameKind::kTagged && stacked.headers.vlan == 5 &&
              stacked.wrappers == kStackedVlans);
}

TEST(Tunnels, PppoeIsOpenedAndEncryptionIsNoticed) {
  const ParsedFrame session = wrapped_in("886411000001002c0021", kUdpProbe);
  EXPECT_TRUE(session.kind == FrameKind::kTagged && session.headers == kUdpProbe &&
              session.wrappers == kPppoe);
  const auto packet = [](const std::string& hex) {
    return parse_ip_packet(from_hex(hex + std::string(128, '7')));
  };
  EXPECT_TRUE(packet("45000054000000004032"
                     "0000cb007101cb007102")
                  .encrypted);
  EXPECT_TRUE(packet("4500005c000000004011"
                     "0000cb007101cb007102"
                     "ca6cca6c00480000"
                     "04000000")
                  .encrypted);
  EXPECT_FALSE(packet("4500005c000000004011"
                      "0000cb007101cb007102"
                      "ca6c003500480000")
                   .encrypted);
  EXPECT_FALSE(parse_frame(built({.protocol = 50}, {1, 2})).encrypted);
}

TEST(Tunnels, AProbeForATunnelsPortOrProtocolIsNotUnwrapped) {
  for (const Headers& probe :
       {Headers{.dport = 4789}, Headers{.protocol = 47}, Headers{.protocol = 4}}) {
    const ParsedFrame parsed = parse_frame(built(probe, {1, 2}));
    EXPECT_TRUE(parsed.kind == FrameKind::kTagged && parsed.headers == probe &&
                parsed.wrappers == 0);
  }
}

}  // namespace
}  // namespace nkprobe::probes
