#include "probes/neighbour_watch.hpp"

#include <gtest/gtest.h>

namespace nkprobe::probes {
namespace {

constexpr Address kGateway = 1;
constexpr Mac kRouterMac = 0x02'0000'0001;

ParsedFrame asking(Address subject, Address asker = kGateway, Mac mac = kRouterMac,
                   Mac to = kBroadcast) {
  return {.headers = {.src = asker, .eth_src = mac, .eth_dst = to},
          .subject = subject,
          .kind = FrameKind::kSolicitation};
}

class Neighbours : public testing::Test {
 protected:
  Neighbours() { watch.note_target(0, kRouterMac); }
  bool answers(const ParsedFrame& frame, Need need = Need::kDestination) {
    return watch.on_solicitation(0, frame, need, now).answer;
  }

  NeighbourWatch watch{{Point{.mac = 7, .gateway = kGateway, .neighbours = {{0, 99}}}}};
  Time now = Time() + std::chrono::hours(1);
};

TEST_F(Neighbours, OnlyTheTargetIsAnswered) {
  EXPECT_TRUE(answers(asking(50)));
  EXPECT_TRUE(answers(asking(50, 9)));  // From another of its addresses.
  EXPECT_TRUE(answers(asking(50, kGateway, kRouterMac, 7)));
  EXPECT_FALSE(answers(asking(50, 9, 0x99)));
  EXPECT_FALSE(answers(asking(150, 9, 0x99)));
  EXPECT_FALSE(answers(asking(50, kGateway, kRouterMac, 8)));  // It checks on a real host.
  EXPECT_TRUE(watch.unanswered().empty());
}

TEST_F(Neighbours, TheGatewayAndDuplicateDetectionAreNot) {
  EXPECT_FALSE(answers(asking(kGateway, 9)));
  EXPECT_FALSE(answers(asking(50, 0)));
  EXPECT_FALSE(answers(asking(50, 50)));
  EXPECT_TRUE(watch.unanswered().empty());
}

TEST_F(Neighbours, ARepeatedRequestKeepsItsCause) {
  EXPECT_FALSE(answers(asking(150)));
  now += std::chrono::seconds(1);
  EXPECT_FALSE(answers(asking(150), Need::kNextHop));
  ASSERT_EQ(watch.unanswered().size(), 1U);
  EXPECT_EQ(watch.unanswered()[0].need, Need::kDestination);
}

TEST_F(Neighbours, ANextHopThatAnotherMachineHasIsNotOurs) {
  EXPECT_TRUE(answers(asking(50), Need::kNextHop));
  EXPECT_TRUE(answers(asking(51)));
  for (const Address subject : {50, 51})
    watch.on_advertisement(0, {.subject = subject, .subject_mac = 0x99});
  ASSERT_EQ(watch.unanswered().size(), 1U);
  EXPECT_TRUE(watch.unanswered()[0].taken && watch.unanswered()[0].address == 50);
}

TEST_F(Neighbours, EntriesCountUntilTheyCanBeEvicted) {
  for (const Address subject : {50, 51, 50, 150}) answers(asking(subject));
  EXPECT_EQ(watch.entries(now + std::chrono::seconds(5)), 3U);
  EXPECT_EQ(watch.entries(watch.next_eviction()), 0U);
}

}  // namespace
}  // namespace nkprobe::probes
