// From recorded replies to routes, and from those to outcomes.
#include <gtest/gtest.h>

#include "agent/export/text.hpp"
#include "agent/live/wire/ttl_view.hpp"

namespace nkprobe {
namespace {

using probes::Replies;
using probes::ReplyKind;
using probes::SightingKind;

constexpr probes::Address kHost = 0x0a00'0001;
constexpr probes::Address router(int number) { return 0xc000'0200 + number; }

// What came back for one flow. `distance` is the number of routers that a reply passed.
struct Heard : Replies {
  explicit Heard(std::uint16_t port = 25, std::uint8_t protocol = probes::kTcp) {
    probe.headers = {.dst = kHost, .dport = port, .protocol = protocol};
  }

  Heard& saw(std::size_t ttl, SightingKind kind, probes::Address from, int distance, int left,
             ReplyKind said = ReplyKind::kNone) {
    probes::Sighting sighting{.headers = probe.headers,
                              .from = from,
                              .point = kind == SightingKind::kCopy ? 1U : 0U,
                              .kind = kind,
                              .reply = said,
                              .reply_ttl = static_cast<std::uint8_t>(64 - distance)};
    sighting.headers.ttl = static_cast<std::uint8_t>(left);
    note(ttl, std::span(&sighting, 1));
    return *this;
  }
  Heard& hop(std::size_t ttl, probes::Address from, int distance, int left = 1) {
    return saw(ttl, SightingKind::kTimeExceeded, from, distance, left);
  }
  // The first so many routers answer as they should.
  Heard& routers(int count) {
    for (int i = 1; i <= count; ++i) hop(static_cast<std::size_t>(i), router(i), i - 1);
    return *this;
  }
  Heard& exit(std::size_t ttl, int left) { return saw(ttl, SightingKind::kCopy, 0, 0, left); }
  Heard& answer(std::size_t ttl, int distance, ReplyKind said = ReplyKind::kReset) {
    return saw(ttl, SightingKind::kAnswer, kHost, distance, 0, said);
  }
  Heard& error(probes::Address from, int distance, int left,
               ReplyKind said = ReplyKind::kPortUnreachable) {
    return saw(0, SightingKind::kUnreachable, from, distance, left, said);
  }
};

class Routes : public testing::Test {
 protected:
  std::string text(const probes::Probe& probe, const probes::Route& route) {
    const Outcome outcome = outcome_of_route(config, framing, assembler, probe, route);
    const Trace trace = traces_of(assembler.schema(), outcome, framing.packet_of(probe)).front();
    const std::string line = trace_text(assembler.schema(), trace);
    return line.substr(line.find_first_of("-,"));
  }
  std::string text(const Replies& replies, const std::vector<Replies>& other_ports = {}) {
    return text(replies.probe, read_route(replies, other_ports, 8));
  }

  Config config = parse_config(R"(
trace: ttl
ports: [{switch: r1, port: 1, interface: a}, {switch: r4, port: 2, interface: b, send: false}]
names: {192.0.2.1: r1, 192.0.2.2: r2, 192.0.2.3: r3, 192.0.2.4: r4}
fields: {ip.dst: 10.0.0.1, l4.dport: [25, 8000-8004]}
fixed: {ip.proto: tcp})",
                               "config.yaml");
  Framing framing{config, {{}, {}}};
  OutcomeTable outcomes;
  Assembler assembler{config, framing, outcomes};
};

TEST_F(Routes, ASilentRouterIsAnUnknownHop) {
  const probes::Route route{
      .hops = {probes::Sighting{.headers = {.dst = kHost, .dport = 25}, .from = 0xc633'6401},
               std::nullopt},
      .answered = true};
  EXPECT_EQ(text(Heard().probe, route), "-> 198.51.100.1:1 -> ? -> destination, delivered");
}

TEST_F(Routes, SilentRoutersAreCountedByTheTtlThatArrives) {
  EXPECT_EQ(text(Heard().exit(0, 60).routers(1).hop(4, router(4), 3).exit(5, 1)),
            "-> ? -> ? -> r4 -> r4:2, delivered");
  EXPECT_EQ(text(Heard().error(kHost, 3, 61).routers(1)), "-> ? -> ? -> destination, delivered");
  EXPECT_EQ(text(Heard().answer(0, 2).hop(2, router(2), 1).answer(3, 2)),
            "-> ?:1 -> r2 -> destination, delivered");
}

TEST_F(Routes, ATtlThatIsSetOrRaisedLeavesAGap) {
  EXPECT_EQ(text(Heard().exit(0, 62).routers(2).exit(3, 62)), "-> r2 -> ... -> r4:2, delivered");
  EXPECT_EQ(text(Heard().error(kHost, 4, 62).routers(2)), "-> r2 -> ... -> destination, delivered");
  EXPECT_EQ(text(Heard().exit(0, 61).routers(2).hop(3, router(4), 3).exit(4, 1)),
            "-> r2 -> ... -> r4 -> r4:2, delivered");
  EXPECT_EQ(text(Heard().exit(0, 62).routers(2).exit(3, 1)), "-> r2 -> ... -> r4:2, delivered");
  EXPECT_EQ(text(Heard().exit(0, 128).routers(4).exit(5, 128)),
            "-> r2 -> r3 -> r4 -> r4:2, delivered");
}

TEST_F(Routes, ARouterThatForwardsATtlOfZeroIsUnseen) {
  EXPECT_EQ(text(Heard().routers(1).hop(2, router(3), 2, 0).hop(3, router(3), 2)),
            "-> ? -> r3, dropped");
  EXPECT_EQ(text(Heard().routers(2).hop(3, router(3), 2, 0).hop(4, router(3), 2)),
            "-> r2 -> ... -> r3, dropped");
  EXPECT_EQ(text(Heard().exit(0, 60).routers(3).exit(4, 0)),
            "-> r2 -> r3 -> ? -> ... -> r4:2, delivered");
}

TEST_F(Routes, ASharedAddressIsNoLoop) {
  EXPECT_EQ(text(Heard().routers(2).hop(3, router(2), 2).hop(4, router(2), 3)),
            "-> r2 -> (anonymous) -> (anonymous), dropped");
  EXPECT_EQ(text(Heard().hop(2, router(1), 1)), "-> ?:1 -> (anonymous), dropped");
  EXPECT_EQ(text(Heard().routers(1).hop(2, kHost, 1)), "-> (anonymous), dropped");
}

TEST_F(Routes, ALoopNeedsARouterThatComesBack) {
  EXPECT_EQ(text(Heard().hop(0, router(2), 1).routers(3).hop(4, router(2), 1)),
            "-> r2 -> r3 -> r2, loop");
  EXPECT_EQ(text(Heard().routers(2).hop(4, router(2), 1).hop(6, router(2), 1)),
            "-> r2 -> ? -> r2, loop");
  EXPECT_EQ(text(Heard().routers(3).hop(4, router(2), 1)), "-> r2 -> r3 -> r2, dropped");
  const Heard lowered = Heard().hop(0, router(3), 2).routers(3).hop(4, router(3), 2);
  EXPECT_EQ(read_route(lowered, {}, 8).doubt, probes::Doubt::kExpiry);
}

TEST_F(Routes, APathBeyondMaxTtlEndsInAGap) {
  const probes::Route route = read_route(Heard().exit(0, 50).routers(8), {}, 8);
  EXPECT_TRUE(route.too_long);
  EXPECT_EQ(route.gaps, std::vector<std::size_t>{9});
}

TEST_F(Routes, AResetFromNoFurtherThanTheLastRouterIsNotTheDestinations) {
  const Heard reset = Heard().answer(0, 1).routers(2).answer(3, 1);
  EXPECT_EQ(text(reset), "-> r2, unknown");
  EXPECT_EQ(text(reset, {Heard(443).answer(0, 1)}), "-> r2, unknown");
  EXPECT_EQ(text(reset, {Heard(443).answer(0, 2)}), "-> r2, rejected (tcp-reset)");
  EXPECT_EQ(text(reset, {Heard(443).exit(0, 60)}), "-> r2, rejected (tcp-reset)");
}

TEST_F(Routes, OtherPortsUnmaskAFilterBeforeTheTtlCheck) {
  const Heard reset = Heard().answer(0, 2).routers(2).answer(3, 2);
  EXPECT_EQ(text(reset, {Heard(443).answer(0, 2)}), "-> r2 -> destination, delivered");
  EXPECT_EQ(text(reset, {Heard(443).routers(3)}), "-> r2, rejected (tcp-reset)");
  EXPECT_EQ(text(reset, {Heard(443).routers(2).hop(3, kHost, 2)}), "-> r2, unknown");
  // A longer branch to the same host has its last router at that TTL, but nearer than the host.
  EXPECT_EQ(text(reset, {Heard(443).routers(1).hop(2, router(9), 1).hop(3, router(2), 1)}),
            "-> r2 -> destination, delivered");
}

TEST_F(Routes, AResetFromHiddenHopsNeedsAnotherPortToAgree) {
  const Heard reset = Heard().answer(0, 4).routers(2).answer(3, 4);
  EXPECT_EQ(text(reset, {reset}), "-> r2 -> ..., unknown");
  EXPECT_EQ(text(reset, {Heard(443).answer(0, 4)}), "-> r2 -> ... -> destination, delivered");
}

TEST_F(Routes, SoDoesOneFromWhereOtherProbesShowHiddenHops) {
  Heard reset = Heard().answer(0, 2).routers(2).answer(3, 2);
  EXPECT_FALSE(reset.shows_hidden_hops());
  EXPECT_TRUE(Heard().answer(0, 4).routers(2).answer(3, 4).shows_hidden_hops());
  EXPECT_EQ(text(reset, {Heard(443).routers(2)}), "-> r2 -> destination, delivered");
  reset.suspect = true;
  EXPECT_EQ(text(reset, {Heard(443).routers(2)}), "-> r2, unknown");
}

TEST_F(Routes, SoDoesOneFromBehindASilentRouter) {
  const Heard reset = Heard().answer(0, 2).routers(1).answer(3, 2);
  EXPECT_EQ(text(reset, {Heard(443).answer(0, 2)}), "-> ? -> destination, delivered");
  EXPECT_EQ(text(reset, {Heard(443).routers(1)}), "-> ?, unknown");
  // A port that is dropped on the way there says nothing of it.
  EXPECT_EQ(text(Heard().answer(0, 3).routers(2).answer(4, 3), {Heard(443).routers(1)}),
            "-> r2 -> ? -> destination, delivered");
}

TEST_F(Routes, AResetFromInsideAnotherPortsLoopIsNoArrival) {
  const Heard reset = Heard().answer(0, 2).routers(2).answer(3, 2);
  const Heard looping = Heard(443).routers(2).hop(4, router(2), 1).hop(6, router(2), 1);
  EXPECT_EQ(text(reset, {looping}), "-> r2, unknown");
}

TEST_F(Routes, AnotherPortsQuotationShowsTheHopsThatAResetHides) {
  const Heard reset = Heard().answer(0, 2).routers(2).answer(3, 2);
  const auto with_ttl_left = [&](int left) {
    return text(reset, {Heard(443, probes::kUdp).error(kHost, 2, left)});
  };
  EXPECT_EQ(with_ttl_left(62), "-> r2 -> destination, delivered");
  EXPECT_EQ(with_ttl_left(29), "-> r2 -> ... -> destination, delivered");
  EXPECT_EQ(with_ttl_left(63), "-> r2 -> ... -> destination, delivered");
}

TEST_F(Routes, OnlyAPortUnreachableCanBeAnArrival) {
  EXPECT_EQ(text(Heard().error(kHost, 2, 62).routers(2)), "-> r2 -> destination, delivered");
  EXPECT_EQ(text(Heard().error(kHost, 2, 62, ReplyKind::kHostUnreachable).routers(2)),
            "-> r2, rejected (icmp-unreachable)");
  EXPECT_EQ(text(Heard().error(kHost, 2, 62, ReplyKind::kProhibited).routers(2)),
            "-> r2, rejected (icmp-prohibited)");
  EXPECT_EQ(text(Heard().error(router(2), 1, 62).routers(2)), "-> r2, rejected (icmp-unreachable)");
}

TEST_F(Routes, AnErrorFromAnotherAddressNeedsTheDestinationBesideIt) {
  const Heard error = Heard(25, probes::kUdp).error(router(7), 2, 62).routers(2);
  EXPECT_EQ(text(error), "-> r2, unknown");
  EXPECT_EQ(text(error, {Heard(0, probes::kIcmp).answer(0, 2, ReplyKind::kAccepted)}),
            "-> r2 -> destination, delivered");
}

TEST_F(Routes, OtherPortsStayInScope) {
  std::vector<int> ports;
  for (const probes::Probe& other : other_ports(config, Heard().probe)) {
    EXPECT_EQ(other.headers.protocol, probes::kTcp);
    ports.push_back(other.headers.dport);
  }
  EXPECT_EQ(ports, (std::vector{25, 8004, 8000, 8002}));
}

}  // namespace
}  // namespace nkprobe
