#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "probes/bare_link.hpp"
#include "probes/capture_filter.hpp"
#include "probes/frame_builder.hpp"
#include "probes/layout.hpp"

// libpcap's interpreter. Its header clashes with the kernel's.
extern "C" unsigned bpf_filter(const sock_filter*, const std::uint8_t*, unsigned, unsigned);

namespace nkprobe::probes {
namespace {

using Frame = std::vector<std::uint8_t>;

constexpr Tag kOurs{0x1234'5678, 7};
constexpr std::size_t kTransportAt = kEthernetSize + kIpv4Size;
constexpr Headers kDatagram{.src = 0xC000'0202, .dst = 0x0A00'0001, .sport = 49152, .dport = 53};
constexpr Headers kSyn{.src = kDatagram.src,
                       .dst = kDatagram.dst,
                       .sport = 49152,
                       .dport = 53,
                       .tcp_flags = kTcpSyn,
                       .protocol = kTcp};

Frame frame_of(const Headers& headers, Tag tag = kOurs) {
  FrameBatch batch;
  FrameBuilder("").build(headers, tag, kNoVlan, batch);
  return {batch[0].begin(), batch[0].end()};
}

// An IPv4 frame with this after its IP header.
Frame carrying(Headers headers, Bytes transport) {
  Frame frame = frame_of(headers);
  frame.resize(kTransportAt);
  frame.insert(frame.end(), transport.begin(), transport.end());
  store<2>(&frame[kEthernetSize + 2], kIpv4Size + transport.size());
  return frame;
}

// A segment or a datagram that is no probe.
Frame plain(const Headers& headers) {
  Frame transport(64, 0x50);
  store<2>(transport.data(), headers.sport);
  store<2>(&transport[2], headers.dport);
  transport[13] = static_cast<std::uint8_t>(headers.tcp_flags);
  return carrying(headers, transport);
}

bool kernel_passes(const Interest& interest, const Frame& frame) {
  FilterCode code = interest_filter(interest, kEthernetSize, 384);
  code[0] = {BPF_LD | BPF_H | BPF_ABS, 0, 0, kMacsSize};  // Only the kernel knows the EtherType.
  const auto size = static_cast<unsigned>(frame.size());
  return bpf_filter(code.data(), frame.data(), size, size) != 0;
}

bool passes(const Interest& interest, const Frame& frame) {
  return kernel_passes(interest, frame) && interest.covers(parse_frame(frame));
}

Interest after_sending(const Headers& headers) {
  Interest interest;
  interest.widen_for(frame_of(headers));
  return interest;
}

TEST(VantageFilter, PassesEveryProbeWithBothEndsRewritten) {
  for (const bool ipv6 : {false, true}) {
    for (int protocol = 1; protocol < 256; ++protocol) {
      for (const std::uint16_t flags : {kTcpSyn, kTcpAck}) {
        Headers probe = kDatagram;
        probe.ipv6 = ipv6;
        probe.protocol = static_cast<std::uint8_t>(protocol);
        probe.tcp_flags = flags;
        probe.icmp_type = echo_request(ipv6);
        const Interest interest = after_sending(probe);
        probe.src = probe.dst = 0x0808'0808;
        probe.sport = probe.dport = 999;
        EXPECT_TRUE(passes(interest, frame_of(probe))) << protocol << " " << ipv6 << " " << flags;
      }
    }
  }
}

TEST(VantageFilter, FindsATagAtAnyDepthOfAnUnknownTunnel) {
  const Frame probe = frame_of(kDatagram);
  for (std::size_t depth = 0; depth < 280; depth += 2) {
    Frame transport(kUdpSize + depth, 0x11);
    transport.insert(transport.end(), probe.begin(), probe.end());
    EXPECT_TRUE(passes(after_sending(kDatagram), carrying({.src = 1, .dst = 2}, transport)));
  }
}

TEST(VantageFilter, TheKernelPassesASynInAnUnknownTunnel) {
  const Frame probe = frame_of(kSyn);
  Frame transport(kUdpSize + 10, 0x11);
  transport.insert(transport.end(), probe.begin(), probe.end());
  EXPECT_TRUE(kernel_passes(after_sending(kSyn), carrying({.src = 1, .dst = 2}, transport)));
}

TEST(VantageFilter, PassesARewrittenSynThatKeepsAnyOneMark) {
  const Interest interest = after_sending(kSyn);
  const Frame whole = frame_of({.src = 1, .dst = 2, .tcp_flags = kTcpSyn, .protocol = kTcp});
  // The sequence number, the window and the options.
  const std::array<std::pair<std::size_t, std::size_t>, 3> marks{{{4, 4}, {14, 2}, {20, 20}}};
  for (std::size_t kept = 0; kept <= marks.size(); ++kept) {
    Frame frame = whole;
    for (std::size_t mark = 0; mark < marks.size(); ++mark) {
      if (mark != kept)
        std::fill_n(&frame[kTransportAt + marks[mark].first], marks[mark].second, 1);
    }
    EXPECT_EQ(passes(interest, frame), kept < marks.size()) << kept;
  }
}

TEST(VantageFilter, PassesEveryProbeInATunnel) {
  for (const Headers& probe : {kDatagram, kSyn}) {
    const Frame inner = frame_of(probe);
    const auto behind = [&](Frame header, std::size_t from) {
      header.insert(header.end(), inner.begin() + static_cast<std::ptrdiff_t>(from), inner.end());
      return header;
    };
    const Frame vxlan{9, 9, 0x12, 0xb5, 0, 0, 0, 0, 8, 0, 0, 0, 0, 0, 1, 0};
    Frame labelled(kMacsSize, 2);
    labelled.insert(labelled.end(), {0x88, 0x47, 0, 1, 1, 64});
    for (const Frame& frame :
         {carrying({.protocol = kUdp}, behind(vxlan, 0)),
          carrying({.protocol = 47}, behind({0, 0, 8, 0}, kEthernetSize)),
          carrying({.protocol = 4}, behind({}, kEthernetSize)), behind(labelled, kEthernetSize)}) {
      EXPECT_TRUE(passes(after_sending(probe), frame));
    }
  }
}

TEST(VantageFilter, PassesRepliesThatHaveNoTag) {
  const Interest interest = after_sending(kSyn);
  EXPECT_TRUE(passes(interest, plain(reversed(kDatagram))));
  Headers answer = reversed(kSyn);
  for (const int flags : {kTcpSyn | kTcpAck, kTcpRst | kTcpAck, int{kTcpRst}}) {
    answer.tcp_flags = static_cast<std::uint16_t>(flags);
    EXPECT_TRUE(passes(interest, plain(answer)));
  }

  const Frame sent = frame_of(kSyn);
  Frame error{11, 0, 0, 0, 0, 0, 0, 0};
  error.insert(error.end(), &sent[kEthernetSize], &sent[kTransportAt + 8]);
  EXPECT_TRUE(passes(interest, carrying({.src = 9, .dst = kSyn.src, .protocol = kIcmp}, error)));
  EXPECT_FALSE(passes(interest, carrying({.src = 9, .dst = 10, .protocol = kIcmp}, error)));
}

TEST(VantageFilter, KeepsBackWhatIsNotOurs) {
  const Interest interest = after_sending(kDatagram);
  Headers other{.src = kDatagram.dst, .dst = kDatagram.src, .sport = 50000, .dport = 22};
  EXPECT_FALSE(kernel_passes(interest, plain(other)));
  other.protocol = kTcp;
  other.tcp_flags = kTcpAck;
  EXPECT_FALSE(kernel_passes(interest, plain(other)));
  for (const int flags : {int{kTcpSyn}, kTcpSyn | kTcpAck, int{kTcpRst}}) {
    other.tcp_flags = static_cast<std::uint16_t>(flags);
    EXPECT_FALSE(passes(interest, plain(other)));
  }
  EXPECT_FALSE(passes(interest, frame_of(kDatagram, {kOurs.run + 1, kOurs.id})));
}

TEST(PrefixCover, HoldsAllThatWasAddedAndSeldomGrows) {
  std::mt19937 random(1);
  for (const bool sweep : {false, true}) {
    PrefixCover cover;
    std::vector<Address> values;
    int changes = 0;
    for (std::uint64_t i = 0; i < 5000; ++i) {
      values.push_back(0x0A00'0000 | (sweep ? i * 3000 : random() % (1 << 24)));
      changes += cover.add(values.back()) ? 1 : 0;
    }
    EXPECT_TRUE(std::ranges::all_of(values, [&](Address value) { return cover.holds(value); }));
    EXPECT_FALSE(cover.holds(0x0B00'0000));
    EXPECT_LE(cover.prefixes.size(), PrefixCover::kMostPrefixes);
    EXPECT_LT(changes, 60);
  }
}

TEST(BareLink, SendsThePacketAloneAndMakesUpAHeaderForIt) {
  for (const bool ipv6 : {false, true}) {
    Headers probe = kDatagram;
    probe.ipv6 = ipv6;
    const Frame frame = frame_of(probe);
    const BarePacket packet = without_ethernet(frame).value_or(BarePacket{});
    EXPECT_EQ(packet.bytes.size(), (ipv6 ? kIpv6Size : kIpv4Size) + kUdpSize + kTagSize);
    Frame buffer;
    const ParsedFrame parsed = parse_frame(with_ethernet({0, packet.bytes}, buffer));
    probe.eth_src = kBareLinkPeerMac;
    probe.eth_dst = kBareLinkMac;
    EXPECT_EQ(parsed.headers, probe);
    EXPECT_EQ(parsed.tag, kOurs);
  }
  Headers tagged = kDatagram;
  tagged.vlan = 5;
  EXPECT_FALSE(without_ethernet(frame_of(tagged)));
}

}  // namespace
}  // namespace nkprobe::probes
