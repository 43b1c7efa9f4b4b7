#include <gtest/gtest.h>

#include "probes/channel.hpp"
#include "probes/errors.hpp"
#include "probes/layout.hpp"
#include "probes/pacer.hpp"
#include "probes/trial_log.hpp"
#include "tests/unit/probes/captures.hpp"

namespace nkprobe::probes {
namespace {

// An ICMP error from 198.51.100.1 that quotes the start of the probe's IP packet.
Frame quoting(const Frame& probe, std::uint8_t type, std::size_t quoted) {
  Frame frame = from_hex(
      "0200000000010200000000020800"
      "4500000000000000"
      "40010000c6336401c0000202"
      "0000000000000000");
  frame[34] = type;
  std::copy_n(probe.begin() + kEthernetSize, quoted, std::back_inserter(frame));
  store<2>(&frame[16], frame.size() - kEthernetSize);
  return frame;
}

TEST(Frames, AUdpProbeHasTheseBytes) {
  EXPECT_EQ(built(kUdpProbe, {0x01020304, 7}), from_hex("0200000000020200000000010800"
                                                        "45b8002a00074000"
                                                        "40116e01c00002020a000001"
                                                        "0400003500162f8a"
                                                        "a76e6b700102030400000007e913"
                                                        "00000000"));
}

TEST(Frames, ATrunksTagGoesOutsideTheProbesOwn) {
  Headers headers = kUdpProbe;
  headers.vlan = 20;
  const Frame frame = built(headers, {1, 1}, 101);
  EXPECT_EQ(Frame(frame.begin() + 12, frame.begin() + 22), from_hex("81000065810000140800"));
  EXPECT_EQ(outer_vlan(frame), 101);
  EXPECT_EQ(parse_frame(frame, true).headers, headers);
}

TEST(Frames, EveryKindOfProbeReadsBackAndHasAValidChecksum) {
  for (const bool ipv6 : {false, true}) {
    for (const std::uint8_t protocol : {kUdp, kTcp, ipv6 ? kIcmpv6 : kIcmp}) {
      // A source of zero is one that libtins would replace.
      Headers headers{.dst = 9, .protocol = protocol, .ttl = 3, .ipv6 = ipv6};
      if (has_ports(protocol)) headers.dport = 65535;
      if (protocol == kTcp) headers.tcp_flags = kTcpSyn;
      if (is_icmp(protocol)) headers.icmp_type = echo_request(ipv6);
      const Frame frame = built(headers, {5, 6});
      const ParsedFrame parsed = parse_frame(frame);
      EXPECT_TRUE(parsed.kind == FrameKind::kTagged && parsed.tag == (Tag{5, 6}));
      EXPECT_EQ(parsed.headers, headers);

      const std::size_t start = kEthernetSize + (ipv6 ? kIpv6Size : kIpv4Size);
      const std::size_t size = protocol == kTcp ? kTcpSize + 20 : kUdpSize + kTagSize;
      const std::uint32_t pseudo = protocol == kIcmp ? 0 : 9 + protocol + size;
      EXPECT_EQ(checksum_of(word_sum(&frame[start], size) + pseudo), 0);
    }
  }
}

TEST(Frames, ACutOffFrameIsNeverAProbe) {
  const Frame frame = built(kUdpProbe, {1, 2});
  for (std::size_t size = 0; size < kEthernetSize + kIpv4Size + kUdpSize + kTagSize; ++size) {
    const Frame part(frame.begin(), frame.begin() + static_cast<std::ptrdiff_t>(size));
    EXPECT_NE(parse_frame(part).kind, FrameKind::kTagged) << size;
  }
}

TEST(TrialLog, MatchesCopiesAndQuotationsOfItsOwnRunOnly) {
  for (const std::uint8_t protocol : {kUdp, kTcp}) {
    Headers headers = kUdpProbe;
    headers.protocol = protocol;
    TrialLog log;
    const TrialId first = log.add({headers});
    log.add({headers});
    const Frame probe = built(headers, log.tag(first));
    EXPECT_EQ(log.match(parse_frame(probe)).id, first);
    for (const std::size_t quoted : {std::size_t{28}, probe.size() - kEthernetSize}) {
      const ParsedFrame reply = parse_frame(quoting(probe, 11, quoted));
      EXPECT_EQ(reply.kind, FrameKind::kTimeExceeded);
      EXPECT_EQ(log.match(reply).id, first) << quoted;
    }
    Tag foreign = log.tag(first);
    ++foreign.run;
    EXPECT_EQ(log.match(parse_frame(built(headers, foreign))).reason, Count::kOtherRun);
  }
}

TEST(TrialLog, ARedirectThatQuotesAProbeIsNoCopyOfIt) {
  const ParsedFrame redirect = parse_frame(quoting(built(kUdpProbe, {1, 1}), 5, 42));
  EXPECT_FALSE(sighting_of({kUdpProbe}, 0, redirect, {}));
}

TEST(Pacer, NoSecondHoldsMoreThanTheRateAfterAStall) {
  constexpr std::size_t kRate = 1000;
  Time now;
  Pacer pacer(kRate, now);
  std::vector<Time> sent;
  for (int step = 0; step < 6000; ++step) {
    now += std::chrono::milliseconds(step == 2000 ? 5000 : 1);
    const std::size_t count = pacer.allowance(now);
    pacer.spend(count, now);
    sent.insert(sent.end(), count, now);
  }
  ASSERT_GT(sent.size(), 5 * kRate);
  for (std::size_t i = kRate; i < sent.size(); ++i) {
    ASSERT_GE(sent[i] - sent[i - kRate], std::chrono::seconds(1));
  }
}

TEST(Channel, SkipsALoginBannerAndRefusesNonsense) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  Channel channel(ends[0], ends[1]);
  const auto write = [&](const std::string& text) {
    channel.write({reinterpret_cast<const std::uint8_t*>(text.data()), text.size()}, {});
  };
  write("Welcome!\n" + std::string(kGreeting) + "\x01");
  channel.write(MessageWriter(Verb::kFailed).number(7).text("why").finish(), {});
  write("\xff not a message");
  channel.read();
  EXPECT_EQ(channel.take_greeting(), 1);
  Message message = channel.take_message().value_or(Message(Verb::kOpen, {}));
  EXPECT_EQ(message.number(), 7U);
  EXPECT_EQ(message.text(), "why");
  EXPECT_THROW(message.number(), Stopped);
  EXPECT_THROW(channel.take_message(), Stopped);
  for (const int end : ends) close(end);
}

}  // namespace
}  // namespace nkprobe::probes
