// Rewrites that are no constants, and rules on bits.
#include <gtest/gtest.h>

#include <bit>
#include <map>
#include <set>

#include "agent/live/membership/membership_oracle.hpp"
#include "agent/model/symbols.hpp"
#include "tests/unit/membership/bench.hpp"

namespace nkprobe {
namespace {

class Rewriting : public testing::Test, public Bench {
 protected:
  Rewriting()
      : Bench(2, "fields: {ip.dst: 10.0.0.0/14, ip.src: 10.0.0.0/24, l4.sport: 4000-4015}") {}

  void rewrite(const std::function<void(const Packet&, Packet&)>& change) {
    target = [this, change](const Packet& packet) {
      Trace trace = out(packet);
      change(packet, trace.hops[1]);
      return trace;
    };
  }
  // Over many packets, all from port 1.
  std::size_t distinct_outcomes() {
    std::vector<Packet> packets;
    for (int i = 0; i < 200; ++i) packets.emplace_back(space.draw(random))[field("pt")] = 1;
    const std::vector<OutcomeId> answers = prober->observe(packets, kFirm);
    return std::set(answers.begin(), answers.end()).size();
  }

  FieldId dst = field("ip.dst");
  FieldId src = field("ip.src");
  FieldId sport = field("l4.sport");
  Value outside = value("ip.src", "203.0.113.1");
};

TEST_F(Rewriting, PrefixNatIsOneOutcome) {
  const Value from = value("ip.dst", "10.1.0.0");
  const Value to = value("ip.dst", "10.9.0.0");
  rewrite([&](const Packet& in, Packet& o) {
    if (in[dst] >> 16 == from >> 16) o[dst] = in[dst] - from + to;
  });
  EXPECT_EQ(distinct_outcomes(), 2U);
  const Packet packet = with("ip.dst", from + 777);
  EXPECT_EQ(leaves_as(packet)[dst], to + 777);
  EXPECT_EQ(assigned_in(outcomes[ask(packet)].paths[0].hops[0], dst),
            prefix_map_symbol(Header::kIpDst, {to, 16}));
}

TEST_F(Rewriting, ASwapIsOneOutcomeEvenWhereItChangesNothing) {
  rewrite([&](const Packet&, Packet& o) { std::swap(o[dst], o[src]); });
  EXPECT_EQ(distinct_outcomes(), 1U);
  EXPECT_EQ(ask(space.at(0, 0)), ask(with("ip.dst", value("ip.dst", "10.2.3.4"))));
}

TEST_F(Rewriting, APortThatAFlowKeepsIsStillChosen) {
  std::map<Packet, Value> flows;
  rewrite([&](const Packet& in, Packet& o) {
    o[src] = outside;
    o[sport] = flows.try_emplace(in, 10000 + random.below(50000)).first->second;
  });
  EXPECT_EQ(distinct_outcomes(), 1U);
  EXPECT_EQ(leaves_as(space.at(0, 0))[sport], kAnyValue);
  EXPECT_EQ(leaves_as(space.at(0, 0))[src], outside);
}

TEST_F(Rewriting, APortThatIsSeldomChangedIsChosenInStoredAnswersToo) {
  const Packet clash = with("ip.dst", value("ip.dst", "10.3.3.3"));
  rewrite([&](const Packet& in, Packet& o) {
    o[src] = outside;
    if (in == clash) o[sport] = 61000;
  });
  EXPECT_EQ(leaves_as(space.at(0, 0))[sport], 4000);
  ask(clash);
  EXPECT_EQ(prober->revision(), 1U);
  EXPECT_EQ(leaves_as(space.at(0, 0))[sport], kAnyValue);
  restart();
  EXPECT_EQ(distinct_outcomes(), 1U);
}

TEST_F(Rewriting, AnAddressFromAPoolIsChosen) {
  rewrite([&](const Packet& in, Packet& o) { o[src] = outside + (in[src] * 7 + in[dst] * 3) % 5; });
  EXPECT_EQ(distinct_outcomes(), 1U);
  EXPECT_EQ(leaves_as(space.at(0, 0))[src], kAnyValue);
}

TEST_F(Rewriting, AChosenValueDoesNotBearOutAPredictionOfNoChange) {
  const Packet plain = space.at(0, 0);
  rewrite([&](const Packet& in, Packet& o) {
    if (in[dst] != plain[dst]) o[sport] = 10000 + random.below(50000);
  });
  const std::vector predicted{ask(plain)};
  EXPECT_NE(prober->observe(std::vector{with("ip.dst", plain[dst] + 99)}, kRoutine, predicted),
            predicted);
}

TEST_F(Rewriting, APortThatEveryFlowGetsWithItsNewSourceIsAConstant) {
  rewrite([&](const Packet& in, Packet& o) {
    o[src] = outside;
    if (in[sport] == 4000) o[sport] = 53;
  });
  EXPECT_EQ(leaves_as(space.at(0, 0))[sport], 53);
}

TEST_F(Rewriting, ConstantsAndTablesStayAsTheyAre) {
  rewrite([&](const Packet& in, Packet& o) {
    o[sport] = 53;
    o[dst] = outside + in[dst] % 16 * 17;
  });
  const Packet seen = leaves_as(with("ip.dst", value("ip.dst", "10.0.0.3")));
  EXPECT_EQ(seen[sport], 53);
  EXPECT_EQ(seen[dst], outside + 51);
}

class Scattering : public testing::Test, public Bench {
 protected:
  Scattering() : Bench(3, "fields: {ip.dst: 10.0.0.0/8}") {}

  // Looks into the first boundary above 10.0.0.32.
  void suspect(const std::function<bool(Value)>& takes_port_2) {
    target = [=, this](const Packet& p) { return out(p, takes_port_2(p[dst]) ? 2 : 3); };
    Value at = value("ip.dst", "10.0.0.33");
    while (takes_port_2(at) == takes_port_2(at - 1)) ++at;
    oracle.suspect(with("ip.dst", at), dst);
  }

  FieldId dst = field("ip.dst");
  MembershipOracle oracle{space, *prober};
};

TEST_F(Scattering, ASmallMaskIsTriedInFullAndIsNoHash) {
  const Value block = value("ip.dst", "10.0.0.0") >> 8;
  suspect([&](Value v) { return v >> 8 == block && (v & 1) == 1; });
  EXPECT_TRUE(oracle.hashed_fields().empty());
  for (Value host = 0; host < 256; ++host) {
    EXPECT_NE(store.find(with("ip.dst", block << 8 | host)), nullptr);
  }
}

TEST_F(Scattering, ALargeMaskIsRefusedByItsFieldAndBit) {
  try {
    suspect([](Value v) { return (v & 16) != 0; });
    ADD_FAILURE() << "it passed";
  } catch (const Inconclusive& stop) {
    EXPECT_NE(std::string(stop.what()).find("bit 4 of ip.dst"), std::string::npos) << stop.what();
  }
}

TEST_F(Scattering, HostsOnALanAreNoHash) {
  target = [this](const Packet& p) {
    const bool host = Random(static_cast<std::uint64_t>(p[dst]), 0).below(2) == 0;
    return host ? Trace{End::kDropped, {p}, Reply::kTcpReset} : out(p);
  };
  oracle.suspect(with("ip.dst", value("ip.dst", "10.0.0.33")), dst);
  EXPECT_TRUE(oracle.hashed_fields().empty());
}

TEST_F(Scattering, ALinearHashIsNoMask) {
  const std::size_t before = oracle.revision();
  suspect([](Value v) { return std::popcount(static_cast<unsigned>(v) & 0x9a6c35U) % 2 == 0; });
  EXPECT_EQ(oracle.hashed_fields(), std::vector{dst});
  EXPECT_GT(oracle.revision(), before);
  EXPECT_TRUE(outcomes[oracle.settle(first(1))[0]].balanced);
}

}  // namespace
}  // namespace nkprobe
