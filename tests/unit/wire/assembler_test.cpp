// Traces from sightings.
#include "agent/live/wire/assembler.hpp"

#include <gtest/gtest.h>

#include "agent/export/text.hpp"

namespace nkprobe {
namespace {

using Lines = std::vector<std::string>;

class Assembly : public testing::Test {
 protected:
  enum : probes::PointId { kAtA, kAtD, kIntoB, kIntoC, kIntoDFromB, kIntoDFromC, kBackIntoA };

  // Each sighting is a point, and how far the TTL has fallen.
  Lines traces(const std::vector<std::pair<probes::PointId, int>>& seen) {
    std::vector<probes::Sighting> sightings;
    for (const auto& [point, fall] : seen) {
      sightings.push_back({.headers = probe.headers, .point = point});
      sightings.back().headers.ttl -= fall;
    }
    return lines_of(assembler.assemble(probe, sightings));
  }

  Lines lines_of(OutcomeId id) {
    Lines lines;
    for (const Trace& trace :
         traces_of(assembler.schema(), outcomes[id], framing.packet_of(probe))) {
      const std::string text = trace_text(assembler.schema(), trace);
      lines.push_back(text.substr(text.find_first_of("-,")));
    }
    return lines;
  }

  Config config = parse_config(R"(
ports: [{switch: a, interface: a}, {switch: d, interface: d}]
taps:
  - {switch: b, port: 2, interface: ab, from: a}
  - {switch: c, port: 2, interface: ac, from: a}
  - {switch: d, port: 2, interface: bd, from: b}
  - {switch: d, port: 3, interface: cd, from: c}
  - {switch: a, port: 2, interface: ba, from: b}
fields: {ip.dscp: 0})",
                               "config.yaml");
  Framing framing{config, {{}, {}}};
  OutcomeTable outcomes;
  Assembler assembler{config, framing, outcomes};
  probes::Probe probe;
};

TEST_F(Assembly, DuplicatesAreNoLoop) {
  EXPECT_EQ(
      traces({{kIntoB, 1}, {kIntoB, 1}, {kIntoDFromB, 2}, {kAtD, 3}, {kIntoDFromB, 2}, {kAtD, 3}}),
      Lines{"-> b:2 -> d:2 -> d:1, delivered"});
}

TEST_F(Assembly, CopiesThatMeetAgainKeepTheirOwnPaths) {
  EXPECT_EQ(
      traces({{kIntoB, 0}, {kIntoC, 0}, {kIntoDFromB, 0}, {kIntoDFromC, 0}, {kAtD, 0}, {kAtD, 0}}),
      (Lines{"-> b:2 -> d:2 -> d:1, delivered", "-> c:2 -> d:3 -> d:1, delivered"}));
}

TEST_F(Assembly, ACopyIsDroppedWhereItWasLastSeen) {
  EXPECT_EQ(traces({{kIntoB, 0}, {kIntoC, 0}, {kIntoDFromB, 0}, {kAtD, 0}}),
            (Lines{"-> b:2 -> d:2 -> d:1, delivered", "-> c:2, dropped"}));
}

TEST_F(Assembly, ALoopIsCutAtItsFirstRepeat) {
  for (const int fall : {0, 1}) {
    EXPECT_EQ(
        traces(
            {{kIntoB, fall}, {kBackIntoA, 2 * fall}, {kIntoB, 3 * fall}, {kBackIntoA, 4 * fall}}),
        Lines{"-> b:2 -> a:2 -> b:2, loop"});
  }
  EXPECT_EQ(assembler.unmodelled_changes(), Lines{"ip.ttl"});
}

TEST_F(Assembly, AnUntappedWayBackMakesNoCopy) {
  EXPECT_EQ(traces({{kIntoB, 1}, {kAtA, 3}}), Lines{"-> b:2 -> a:1, delivered"});
}

TEST_F(Assembly, AnotherHostsClockDoesNotOrderHops) {
  EXPECT_EQ(traces({{kAtD, 3}, {kIntoDFromB, 2}, {kIntoB, 1}}),
            Lines{"-> b:2 -> d:2 -> d:1, delivered"});
}

TEST_F(Assembly, ASlowMirrorPortDoesNotOrderHops) {
  EXPECT_EQ(traces({{kIntoDFromB, 2}, {kAtD, 3}, {kIntoB, 1}}),
            Lines{"-> b:2 -> d:2 -> d:1, delivered"});
}

TEST_F(Assembly, WhatAHostForwardsBackIsLeftOutAndNamed) {
  EXPECT_EQ(traces({{kAtA, 1}, {kAtA, 3}, {kAtA, 5}}), Lines{"-> a:1, delivered"});
  EXPECT_EQ(assembler.returning_ports(), std::set<probes::PointId>{kAtA});
}

TEST_F(Assembly, AReplyEndsTheFurthestCopyUnlessOneLeft) {
  const auto with = [&](probes::PointId point, probes::ReplyKind reply) {
    const std::vector<probes::Sighting> sightings{
        {.headers = probe.headers, .point = point},
        {.kind = probes::SightingKind::kAnswer, .reply = reply}};
    return assembler.assemble(probe, sightings);
  };
  EXPECT_EQ(lines_of(with(kIntoB, probes::ReplyKind::kAccepted)),
            Lines{"-> b:2 -> destination, delivered"});
  EXPECT_EQ(outcomes[with(kIntoB, probes::ReplyKind::kReset)].paths.at(0).reply, Reply::kTcpReset);
  EXPECT_EQ(outcomes[with(kIntoB, probes::ReplyKind::kProhibited)].paths.at(0).reply,
            Reply::kIcmpProhibited);
  EXPECT_EQ(lines_of(with(kAtA, probes::ReplyKind::kReset)), Lines{"-> a:1, delivered"});
}

}  // namespace
}  // namespace nkprobe
