#include "learner/netkat/value.hpp"

#include <gtest/gtest.h>

namespace nkprobe {
namespace {

TEST(ValueSet, JoinsRangesThatTouchOrOverlap) {
  const ValueSet set(std::vector<Range>{{7, 9}, {1, 3}, {4, 5}, {8, 8}, {20, 10}});
  EXPECT_EQ(set.ranges(), (std::vector<Range>{{1, 5}, {7, 9}}));
  EXPECT_EQ(set.size(), 8);
  EXPECT_TRUE(set.ceil(6) == 7 && set.floor(6) == 5);
  EXPECT_FALSE(set.ceil(10) || set.floor(0));
}

TEST(ValueSet, ComplementReachesBothEnds) {
  EXPECT_TRUE(ValueSet::all().complement().empty());
  const ValueSet ends = ValueSet::of(kMinValue) | ValueSet::of(kMaxValue);
  EXPECT_EQ(ends.complement(), ValueSet(Range{kMinValue + 1, kMaxValue - 1}));
  EXPECT_EQ(ValueSet::all() - ends.complement(), ends);
}

TEST(Value, KeepsTheOrderOfIpv6Addresses) {
  EXPECT_TRUE(ipv6_value(1) < ipv6_value(Unsigned{1} << 127));
  EXPECT_TRUE(ipv6_bits(ipv6_value(~Unsigned{0})) == ~Unsigned{0});
  EXPECT_EQ(decimal(-12), "-12");
}

}  // namespace
}  // namespace nkprobe
