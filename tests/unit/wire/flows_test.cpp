#include <gtest/gtest.h>

#include <set>

#include "agent/live/wire/open_flows.hpp"
#include "agent/live/wire/round_trips.hpp"
#include "agent/live/wire/silence.hpp"

namespace nkprobe {
namespace {

using probes::Probe;
using probes::Sighting;
using std::chrono::seconds;

Config two_ports(const std::string& more = "") {
  return parse_config(
      "ports: [{interface: a}, {interface: b}]\nfields: {ip.dst: 10.0.0.0/8}\n" + more, "c.yaml");
}

TEST(SourcePorts, NoProbeOfAnyRunMirrorsAnother) {
  std::set<std::pair<int, int>> sent;
  for (int run = 0; run < 8; ++run) {
    SourcePorts ports(two_ports());
    for (int dport = 49000; dport < 65536; ++dport) {
      Probe probe{{.sport = 49152, .dport = static_cast<std::uint16_t>(dport)}};
      run == 0 ? ports.keep_default(probe) : ports.make_fresh(probe, {});
      sent.emplace(probe.headers.sport, dport);
      if (run == 0 && dport != 49152 && dport != 49153) ASSERT_EQ(probe.headers.sport, 49152);
    }
  }
  for (const auto& [sport, dport] : sent)
    ASSERT_FALSE(sent.contains({dport, sport})) << sport << " " << dport;
}

TEST(SourcePorts, RespectTheConfig) {
  Probe probe{{.sport = 5000, .dport = 49152}};
  SourcePorts(two_ports("fixed: {l4.sport: 5000}")).make_fresh(probe, {});
  EXPECT_EQ(probe.headers.sport, 5000);
  SourcePorts ports(two_ports("exclude: {l4.sport: 50000-50010}"));
  std::set<int> used;
  for (probe.headers.dport = 53; used.size() < 16000; used.insert(probe.headers.sport)) {
    ports.make_fresh(probe, {});
    ASSERT_TRUE(probe.headers.sport < 50000 || probe.headers.sport > 50010);
  }
}

TEST(OpenFlows, ExpireInOrderAndKnowTheirMirrors) {
  const probes::Time start = probes::Time() + seconds(1000);
  OpenFlows open;
  open.add(start + seconds(30), 5);
  open.add(start + seconds(10), 2);
  EXPECT_EQ(open.when_at_most(5), start + seconds(10));
  EXPECT_EQ(open.when_at_most(4), start + seconds(30));
  EXPECT_EQ(open.count(start + seconds(11)), 5U);
  const probes::Headers flow{.src = 1, .dst = 2, .sport = 3, .dport = 4};
  open.add_arrival(flow, start);
  EXPECT_EQ(open.reply_until(probes::reversed(flow)), start);
  EXPECT_EQ(open.reply_until(flow), probes::Time::min());
}

TEST(RoundTrips, AReplyAnswersThePacketAsItArrivedAndMustComeBackAsItWasSent) {
  const Probe sent{{.src = 1,
                    .dst = 2,
                    .sport = 3,
                    .dport = 4,
                    .tcp_flags = probes::kTcpSyn,
                    .protocol = probes::kTcp},
                   0};
  Sighting arrival{.headers = sent.headers, .point = 1, .sequence = 99};
  arrival.headers.src = 7;
  const Probe reply = reply_to(arrival, {}).value_or(Probe{});
  EXPECT_TRUE(reply.port == 1 && reply.headers.dst == 7 && reply.headers.dport == 3);
  EXPECT_TRUE(reply.headers.tcp_flags == (probes::kTcpSyn | probes::kTcpAck) &&
              reply.extras.acknowledged == 100);
  EXPECT_FALSE(came_back(sent, std::vector{Sighting{.headers = reply.headers, .point = 0}}));
  EXPECT_FALSE(came_back(
      sent, std::vector{Sighting{.headers = probes::reversed(sent.headers), .point = 1}}));
  EXPECT_TRUE(came_back(
      sent, std::vector{Sighting{.headers = probes::reversed(sent.headers), .point = 0}}));
  EXPECT_FALSE(reply_to({.headers = {.protocol = probes::kIcmp, .icmp_type = 3}}, {}));
}

End end_of_silence(const std::vector<Held>& held, Value destination, Reply reply = Reply::kNone) {
  std::vector<Trace> traces{{End::kDropped, {{1, destination, 1}}, reply}};
  mark_held(held, two_ports().schema, traces);
  return traces[0].end;
}

TEST(Silence, AHostThatWasAskedForMakesItsSubnetUnknown) {
  const std::vector<probes::UnansweredNeighbour> hosts{{1, 0x0a020032, probes::Need::kDestination}};
  const std::vector held{held_of_line(held_line(held_packets(two_ports(), hosts, true).at(0)))};
  EXPECT_EQ(end_of_silence(held, 0x0a0200c8), End::kUnknown);
  EXPECT_EQ(end_of_silence(held, 0x0a0200c8, Reply::kTcpReset), End::kDropped);
  EXPECT_EQ(end_of_silence(held, 0x0a030001), End::kDropped);
  EXPECT_EQ(end_of_silence(held_packets(two_ports(), hosts, false), 0x0a030001), End::kUnknown);
  const std::string note = neighbour_notes(two_ports(), hosts).at(0);
  EXPECT_TRUE(note.find("10.2.0.50") != std::string::npos &&
              note.find("`neighbours`") != std::string::npos)
      << note;
}

TEST(Silence, ANextHopMakesAllOfItUnknown) {
  const auto held = held_packets(two_ports(), {{1, 0xac100003, probes::Need::kNextHop}}, true);
  EXPECT_EQ(end_of_silence(held, 0x0a030001), End::kUnknown);
  Model model = blank_model(two_ports());
  model.automaton = automaton_of(model.spps->sequence(
      model.scope, model.spps->assign(model.schema.field_named("pt"), kDropPort)));
  mark_held(held, model);
  EXPECT_EQ(predict(model, {1, 0x0a030001, 1}).at(0).end, End::kUnknown);
}

}  // namespace
}  // namespace nkprobe
