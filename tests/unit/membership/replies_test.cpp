// Rejects and silent drops on a router with Linux's limits on ICMP errors.
#include <absl/strings/str_split.h>
#include <gtest/gtest.h>

#include <array>
#include <map>

#include "agent/live/membership/reply_labeller.hpp"
#include "tests/unit/membership/bench.hpp"

namespace nkprobe {
namespace {

class Refusing : public testing::Test, public Bench {
 protected:
  struct Rule {
    Box box;
    Reply reply;
    bool no_route;
    bool by_host = false;
  };

  Refusing()
      : Bench(3, "fields: {ip.dst: 10.0.0.0/20, ip.proto: [icmp, tcp, udp], l4.dport: any}") {
    target = [this](const Packet& packet) {
      const Rule* rule = rule_for(packet);
      // A redirect forfeits the time since the router's last error.
      if (hairpins.contains(packet[field("ip.dst")]) && packet[field("pt")] == 2)
        buckets[2].last = now;
      if (rule == nullptr) return out(packet);
      TokenBucket& bucket =
          buckets[packet[field("pt")] + (rule->by_host ? 4 * packet[field("ip.dst")] : 0)];
      // "No route" takes a token before it asks for the one that every error needs.
      const bool answers =
          rule->reply != Reply::kNone &&
          (!limited || ((!rule->no_route || bucket.take(now)) && bucket.take(now)));
      return Trace{End::kDropped, {packet}, answers ? rule->reply : Reply::kNone};
    };
  }

  const Rule* rule_for(const Packet& packet) const {
    const auto rule = std::ranges::find_if(rules, [&](auto& r) { return r.box.contains(packet); });
    return rule == rules.end() ? nullptr : &*rule;
  }
  void add(Reply reply, const std::map<std::string, std::string>& match) {
    Box box = Box::of(space);
    if (match.contains("l4.dport")) box.values[field("ip.proto")] = ValueSet::of(6);
    for (const auto& [name, text] : match) {
      box.values[field(name)] = {};
      for (const std::string& part : std::vector<std::string>(absl::StrSplit(text, ','))) {
        box.values[field(name)] =
            box.values[field(name)] | config.schema.parse_set(field(name), part);
      }
    }
    rules.push_back({box, reply, !match.contains("l4.dport")});
  }
  Spp truth(std::optional<Reply> reply) {
    Spp all = kDrop;
    Spp taken = kDrop;
    for (const Rule& rule : rules) {
      const Spp own = spps.subtract(rule.box.test(spps), taken);
      if (!reply || rule.reply == reply) all = spps.unite(all, own);
      taken = spps.unite(taken, own);
    }
    return all;
  }

  // Probes each rule a few times, as a chart would have, and labels what is dropped.
  ReplyLabels label() {
    for (const Rule& rule : rules) {
      for (int i = 0; i < 4; ++i) ask(rule.box.draw(random));
    }
    return ReplyLabeller(config, *prober).label(spps, {{kSilence, truth(std::nullopt)}});
  }
  Spp labelled(const ReplyLabels& labels, Reply reply) {
    Spp all = kDrop;
    for (const auto& [box, its] : labels.refused) {
      if (its == reply) all = spps.unite(all, box.test(spps));
    }
    return all;
  }
  void expect_exact_within(double seconds) {
    const double start = now;
    const ReplyLabels labels = label();
    for (const Reply reply : {Reply::kIcmpProhibited, Reply::kIcmpUnreachable}) {
      EXPECT_EQ(labelled(labels, reply), truth(reply));
    }
    EXPECT_EQ(std::ranges::count(labels.notes, kRepliesMissingNote), 0);
    EXPECT_LT(now - start, seconds);
  }

  SppManager spps;
  std::vector<Rule> rules;
  std::map<Value, TokenBucket> buckets;
  ValueSet hairpins;
  bool limited = true;
};

TEST_F(Refusing, RepliesThatAlwaysComeAreUsedAsTheyAre) {
  limited = false;
  add(Reply::kIcmpProhibited, {{"l4.dport", "25"}});
  EXPECT_EQ(reply_in(outcomes[ask(rules[0].box.draw(random))]), Reply::kIcmpProhibited);
  EXPECT_TRUE(label().notes.empty());
  EXPECT_LT(now, 1);
}

TEST_F(Refusing, ALimitThatShowsLateIsNeitherLossNorAChange) {
  add(Reply::kIcmpProhibited, {{"l4.dport", "25"}});
  for (const Value port : {1, 2, 3}) buckets[port] = {1, 50};
  const Packet early = rules[0].box.draw(random);
  EXPECT_NE(ask(early), kSilence);
  for (int i = 0; i < 60; ++i) ask(rules[0].box.draw(random));
  EXPECT_EQ(ask(early, kAfresh), kSilence);
  EXPECT_GT(prober->revision(), 0U);
  EXPECT_EQ(prober->retry_policy().assumptions(), RetryPolicy::Assumptions{});
}

TEST_F(Refusing, NeighbouringPortsAreToldApart) {
  add(Reply::kIcmpProhibited, {{"l4.dport", "25"}});
  add(Reply::kNone, {{"l4.dport", "26"}});
  add(Reply::kIcmpUnreachable, {{"l4.dport", "27"}});
  expect_exact_within(60);
}

TEST_F(Refusing, TheBoundaryBetweenTwoRangesIsFoundExactly) {
  add(Reply::kIcmpProhibited, {{"l4.dport", "1000-20123"}});
  add(Reply::kNone, {{"l4.dport", "20124-50000"}});
  expect_exact_within(60);
  restart();
  expect_exact_within(15);
}

TEST_F(Refusing, ABlackHoleAndAFilterShowAmongUnroutedAddresses) {
  add(Reply::kNone, {{"ip.dst", "10.0.13.0/24"}});
  add(Reply::kNone, {{"pt", "2"}, {"l4.dport", "7000-7100"}});
  add(Reply::kIcmpUnreachable, {{"ip.dst", "10.0.8.0/21"}});
  expect_exact_within(150);
}

TEST_F(Refusing, AnOrdinaryRouterWithHostsOnItsLans) {
  add(Reply::kIcmpUnreachable,
      {{"ip.dst", "10.0.1.1,10.0.2.1"}, {"ip.proto", "udp"}, {"l4.dport", "any"}});
  add(Reply::kNone, {{"ip.dst", "10.0.1.63,10.0.2.63,10.0.3.63,10.0.11.0/24"}});
  add(Reply::kIcmpUnreachable,
      {{"ip.dst",
        "10.0.0.0/24,10.0.1.64-10.0.1.255,10.0.2.64-10.0.2.255,10.0.3.64-10.0.7.255,"
        "10.0.10.0-10.0.12.255,10.0.14.0/24"}});
  add(Reply::kNone, {{"pt", "2"}, {"ip.proto", "udp"}, {"l4.dport", "9000-9900"}});
  add(Reply::kIcmpProhibited, {{"ip.dst", "10.0.1.0/26"}, {"ip.proto", "udp"}, {"l4.dport", "69"}});
  add(Reply::kNone, {{"ip.dst", "10.0.8.0/24"}, {"l4.dport", "21"}});
  add(Reply::kIcmpUnreachable, {{"pt", "3"}, {"l4.dport", "12000-13000"}});
  add(Reply::kIcmpUnreachable, {{"ip.dst", "10.0.1.11,10.0.1.39,10.0.2.9,10.0.3.17"},
                                {"ip.proto", "udp"},
                                {"l4.dport", "any"}});
  rules.back().by_host = true;
  add(Reply::kIcmpProhibited, {{"ip.dst", "10.0.8.0/24"}, {"l4.dport", "445"}});
  hairpins = config.schema.parse_set(field("ip.dst"), "10.0.8.0/24");
  Packet routed = with("pt", 2);
  routed[field("ip.dst")] = hairpins.lowest();
  ask(routed);
  expect_exact_within(180);
}

TEST_F(Refusing, ASilentRangeInsideARefusedOneIsFoundForEveryDestination) {
  add(Reply::kNone, {{"pt", "2"}, {"l4.dport", "6465-6614"}});
  add(Reply::kIcmpUnreachable, {{"pt", "2"}, {"l4.dport", "5645-7613"}});
  add(Reply::kNone, {{"ip.dst", "10.0.1.9"}, {"l4.dport", "22"}});
  add(Reply::kNone, {{"ip.dst", "10.0.15.0/24"}, {"l4.dport", "23"}});
  expect_exact_within(240);
}

TEST_F(Refusing, AHostsReplyDoesNotVouchForARouterThatHasNoneLeft) {
  add(Reply::kIcmpUnreachable, {{"ip.dst", "10.0.1.9"}, {"l4.dport", "any"}});
  rules.back().by_host = true;
  add(Reply::kIcmpUnreachable, {{"ip.dst", "10.0.8.0/21"}});
  const auto from_port_2 = [&](const Rule& rule) {
    const Packet packet = rule.box.with(field("pt"), ValueSet::of(2)).draw(random);
    now += 10;
    ask(packet);
    return prober->place(packet);
  };
  const ProbeCache::Index to_host = from_port_2(rules[0]);
  from_port_2(rules[1]);
  buckets[2] = {.rate = 0, .tokens = 0};
  const ProbeCache::Index unrouted = from_port_2(rules[1]);
  const auto by_router = [&](ProbeCache::Index index) { return index != to_host; };
  const PacedReplies::Round round = prober->send_paced(std::array{unrouted, to_host}, {by_router});
  EXPECT_EQ(round.heard, std::vector{to_host});
  EXPECT_TRUE(round.vouched.empty());
}

TEST_F(Refusing, LossDoesNotTurnARejectIntoADrop) {
  loss_percent = 10;
  prober->observe(first(400), kRoutine);
  add(Reply::kIcmpProhibited, {{"l4.dport", "1000-2000"}});
  add(Reply::kNone, {{"l4.dport", "2001-3000"}});
  expect_exact_within(120);
}

TEST_F(Refusing, WithoutTheTimeNoReplyIsClaimedAndANoteSaysSo) {
  config.probing.max_time = std::chrono::seconds(10);
  add(Reply::kIcmpProhibited, {{"l4.dport", "1000-20123"}});
  add(Reply::kNone, {{"l4.dport", "20124-50000"}});
  const ReplyLabels labels = label();
  EXPECT_TRUE(labels.refused.empty());
  EXPECT_EQ(labels.notes, std::vector{std::string(kRepliesMissingNote)});
  EXPECT_LT(now, 10);
}

TEST_F(Refusing, AStoredReplyThatNoLongerComesIsNotClaimed) {
  add(Reply::kIcmpProhibited, {{"l4.dport", "25"}});
  add(Reply::kIcmpProhibited, {{"ip.dst", "10.0.0.0/24"}, {"l4.dport", "80"}});
  rules[0].box.values[field("ip.dst")] = config.schema.parse_set(field("ip.dst"), "10.0.1.0/24");
  label();
  rules[0].reply = Reply::kNone;
  restart();
  const ReplyLabels labels = label();
  EXPECT_EQ(spps.intersect(labelled(labels, Reply::kIcmpProhibited), rules[0].box.test(spps)),
            kDrop);
  EXPECT_EQ(labels.notes.back(), kRepliesMissingNote);
}

}  // namespace
}  // namespace nkprobe
