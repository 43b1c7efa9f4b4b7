// The chart against seeded random rule lists, and a slow, obvious evaluator of them.
#include <gtest/gtest.h>

#include <map>
#include <set>
#include <stdexcept>

#include "agent/config/random.hpp"
#include "learner/chart/chart.hpp"

namespace nkprobe {
namespace {

constexpr std::uint64_t kSeeds = 60;

Value draw_member(const ValueSet& values, Random& random) {
  const Unsigned width = distance(values.lowest(), values.highest());
  return values.ceil(advance(values.lowest(), random.up_to(width))).value();
}

// The first rule that matches decides.
class RuleList : public ChartOracle {
 public:
  RuleList(const ChartScope::Product& fields, std::size_t count, Random& random) {
    for (; count > 0; --count) {
      Rule& rule = rules_.emplace_back(Rule{{}, static_cast<Label>(random.below(4))});
      for (const ValueSet& values : fields) {
        const Value a = draw_member(values, random);
        const Value b = draw_member(values, random);
        rule.match.push_back(random.below(3) == 0 ? Range{kMinValue, kMaxValue}
                                                  : Range{std::min(a, b), std::max(a, b)});
      }
    }
  }

  Label operator()(const Packet& packet) const {
    for (const Rule& rule : rules_) {
      std::size_t field = 0;
      while (field < packet.size() && rule.match[field].contains(packet[field])) ++field;
      if (field == packet.size()) return rule.label;
    }
    return 0;
  }

  Answers ask(std::span<const Packet> packets) override {
    if (asked.size() + packets.size() > most_packets) return std::nullopt;
    std::vector<Label> labels;
    for (const Packet& packet : packets) labels.push_back((*this)(packet));
    asked.insert(packets.begin(), packets.end());
    return labels;
  }

  std::size_t spare() const override { return spare_packets; }

  std::size_t spare_packets = 0;
  std::set<Packet> asked;
  std::size_t most_packets = SIZE_MAX;

 private:
  struct Rule {
    std::vector<Range> match;
    Label label;
  };
  std::vector<Rule> rules_;
};

// With a hole, negative values, and a field that does not vary.
ChartScope::Product small_fields() {
  return {ValueSet({{0, 5}, {9, 12}}), ValueSet::of(7), ValueSet({-2, 2}), ValueSet({0, 5})};
}

ChartScope::Product wide_fields() {
  return {ValueSet({0, 0xffff'ffff}), ValueSet::all(), ValueSet({0, 65535})};
}

std::vector<Packet> all_packets(const ChartScope::Product& fields) {
  std::vector<Packet> packets(1);
  for (const ValueSet& values : fields) {
    for (const Packet& head : std::exchange(packets, {})) {
      for (auto value = values.ceil(kMinValue); value; value = values.ceil(*value + 1)) {
        packets.emplace_back(head).push_back(*value);
      }
    }
  }
  return packets;
}

std::vector<Packet> some_packets(const ChartScope::Product& fields, Random& random) {
  std::vector<Packet> packets(100);
  for (Packet& packet : packets) {
    for (const ValueSet& values : fields) packet.push_back(draw_member(values, random));
  }
  return packets;
}

void test_until_still(Chart& chart, const std::vector<Packet>& packets) {
  for (std::size_t version = SIZE_MAX; version != chart.version();) {
    version = chart.version();
    chart.test(packets);
  }
}

TEST(ChartProperty, EqualsTheRulesWhenTheScopeIsEnumerated) {
  const std::vector<Packet> packets = all_packets(small_fields());
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    Random random(seed, 0);
    RuleList rules(small_fields(), 1 + seed % 8, random);
    rules.spare_packets = seed % 2 * 256;
    Chart chart(ChartScope(small_fields()), rules);
    test_until_still(chart, packets);
    ASSERT_FALSE(chart.halted());
    for (const Packet& packet : packets) {
      ASSERT_EQ(chart.diagram().predict(packet), rules(packet)) << "seed " << seed;
    }
  }
}

TEST(ChartProperty, EntriesMayHaveDifferentValues) {
  const ChartScope::Product first{ValueSet::of(1), ValueSet({0, 9}), ValueSet({0, 3})};
  const ChartScope::Product second{ValueSet::of(4), ValueSet({0, 9}), ValueSet({2, 8})};
  std::vector<Packet> packets = all_packets(first);
  for (const Packet& packet : all_packets(second)) packets.push_back(packet);
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    Random random(seed, 0);
    RuleList rules({ValueSet({1, 4}), ValueSet({0, 9}), ValueSet({0, 8})}, 5, random);
    const ChartScope scope({first, second}, 0, {1, 2});
    Chart chart(scope, rules);
    test_until_still(chart, packets);
    for (const Packet& packet : packets) ASSERT_EQ(chart.diagram().predict(packet), rules(packet));
    for (const Packet& packet : rules.asked) ASSERT_TRUE(scope.contains(packet));
  }
}

TEST(ChartProperty, ReproducesEveryAnswerThatItWasGiven) {
  for (std::uint64_t seed = 0; seed < kSeeds / 3; ++seed) {
    Random random(seed, 0);
    RuleList rules(wide_fields(), 1 + seed % 3, random);
    Chart chart(ChartScope(wide_fields()), rules);
    chart.test(some_packets(wide_fields(), random));
    for (std::size_t count = 0; count != rules.asked.size();) {
      count = rules.asked.size();
      test_until_still(chart, {rules.asked.begin(), rules.asked.end()});
    }
    for (const Packet& packet : rules.asked) {
      ASSERT_EQ(chart.diagram().predict(packet), rules(packet)) << "seed " << seed;
    }
    for (const Packet& witness : chart.witnesses()) ASSERT_TRUE(rules.asked.contains(witness));
  }
}

// A boundary costs two packets for each bit of its field, and a few for each level and each node
// of the next level to sift its ends and to trace the fault that showed it.
TEST(ChartProperty, QueriesStayWithinABoundForEachBoundary) {
  const ChartScope::Product fields(3, ValueSet({0, 65535}));
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    Random random(seed, 0);
    RuleList rules(fields, 1 + seed % 6, random);
    Chart chart(ChartScope(fields), rules);
    const std::vector<Packet> packets = some_packets(fields, random);
    test_until_still(chart, packets);
    std::size_t boundaries = 0;
    std::map<std::size_t, std::size_t> widths;
    std::size_t widest = 0;
    for (const Diagram::Node& node : chart.diagram().nodes) {
      if (!node.starts.empty()) boundaries += node.starts.size() - 1;
      widest = std::max(widest, ++widths[node.level]);
    }
    EXPECT_LE(rules.asked.size() - packets.size(),
              (boundaries + 1) * (std::size_t{2} * 16 + 3 * widest + 3))
        << "seed " << seed;
  }
}

TEST(ChartProperty, AnOracleThatStopsLeavesAWholeDiagram) {
  const std::vector<Packet> packets = all_packets(small_fields());
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    Random random(seed, 0);
    RuleList rules(small_fields(), 8, random);
    rules.most_packets = 1 + random.below(packets.size() - 1);
    Chart chart(ChartScope(small_fields()), rules);
    for (const Packet& packet : packets) chart.test(std::span(&packet, 1));
    ASSERT_TRUE(chart.halted());
    if (chart.diagram().nodes.empty()) continue;
    for (const Packet& packet : packets) ASSERT_LT(chart.diagram().predict(packet), 4U);
    const std::size_t asked = rules.asked.size();
    rules.most_packets = SIZE_MAX;
    chart.test(packets);
    EXPECT_EQ(rules.asked.size(), asked);
  }
}

TEST(ChartProperty, SettingOnePacketChangesNoOther) {
  const std::vector<Packet> packets = all_packets(small_fields());
  for (std::uint64_t seed = 0; seed < kSeeds / 6; ++seed) {
    Random random(seed, 0);
    RuleList rules(small_fields(), 4, random);
    Chart chart(ChartScope(small_fields()), rules);
    test_until_still(chart, packets);
    Diagram diagram = chart.diagram();
    std::map<Packet, Label> set;
    for (Label label = 10; label < 50; ++label) {
      const Packet& packet = packets[random.below(packets.size())];
      diagram.set(packet, set[packet] = label);
    }
    for (const Packet& packet : packets) {
      ASSERT_EQ(diagram.predict(packet), set.contains(packet) ? set[packet] : rules(packet));
    }
  }
}

TEST(ChartMisuse, IsRefused) {
  Random random(1, 0);
  RuleList rules(small_fields(), 1, random);
  Chart chart(ChartScope(small_fields()), rules);
  EXPECT_THROW(chart.test(std::vector<Packet>{{6, 7, 0, 0}}), std::invalid_argument);
  EXPECT_THROW(ChartScope({ValueSet()}), std::invalid_argument);
  EXPECT_THROW(ChartScope({small_fields()}, 1, {0, 2}), std::invalid_argument);
  EXPECT_THROW(ChartScope({small_fields(), small_fields()}, 1, {0, 2, 3}), std::invalid_argument);
}

}  // namespace
}  // namespace nkprobe
