// The prober against narrow and fickle links, on a clock of its own.
#include "probes/prober.hpp"

#include <gtest/gtest.h>

#include <map>

#include "probes/errors.hpp"

namespace nkprobe::probes {
namespace {

using std::chrono::microseconds;

// Four ports. The target forwards even destinations to the next port, and drops odd ones.
class ToyMedium final : public Medium {
 public:
  static constexpr std::size_t kPorts = 4;

  // Port 0 queues this many frames, and passes one on every 50 microseconds.
  std::size_t queue = 1'000'000;
  bool tells_at_once = true;  // As a local interface does, and a vantage does not.
  bool dead = false;

  Time now() const override { return now_; }
  const InterfaceInfo& info(std::size_t /*interface*/) const override { return info_; }
  bool caught_up(Time /*with*/) override { return true; }
  Mishaps mishaps() const override { return told_; }
  void check_links() override {}
  void watch_departures(bool /*on*/) override {}

  void send(std::size_t interface, const FrameBatch& frames) override {
    constexpr Duration kService = microseconds(50);
    for (std::size_t i = 0; i < frames.size(); ++i) {
      now_ += microseconds(2);
      Time due = now_;
      if (interface == 0) {
        if (free_at_ - now_ >= kService * static_cast<int>(queue)) {
          ++unsent_;
          continue;
        }
        due = free_at_ = std::max(free_at_, now_) + kService;
      }
      if (dead || parse_frame(frames[i]).headers.dst % 2 != 0) continue;
      arrivals_.insert({due, {(interface + 1) % kPorts, {frames[i].begin(), frames[i].end()}}});
    }
    if (tells_at_once) told_.unsent = unsent_;
  }

  void receive(Time until, const CaptureSink& sink) override {
    told_.unsent = unsent_;
    if (!arrivals_.empty()) until = std::min(until, arrivals_.begin()->first);
    now_ = std::max(now_ + microseconds(1), until);
    while (!arrivals_.empty() && arrivals_.begin()->first <= now_) {
      const auto arrival = arrivals_.extract(arrivals_.begin());
      const auto& [port, frame] = arrival.mapped();
      sink({port, frame, arrival.key(), arrival.key().time_since_epoch().count()});
    }
  }

 private:
  Time now_ = Time() + std::chrono::hours(1);
  Time free_at_;
  InterfaceInfo info_;
  std::uint64_t unsent_ = 0;
  Mishaps told_;
  std::multimap<Time, std::pair<std::size_t, std::vector<std::uint8_t>>> arrivals_;
};

class Probing : public testing::Test {
 protected:
  static StationOptions four_ports() {
    StationOptions options{.rate = 1e6, .max_time = std::chrono::minutes(5)};
    for (std::size_t i = 0; i < ToyMedium::kPorts; ++i) options.points.push_back({.interface = i});
    return options;
  }

  // How many of these probes got a wrong result.
  std::size_t wrong_results(std::size_t count) {
    std::vector<Probe> probes;
    for (std::size_t i = 0; i < count; ++i) {
      probes.push_back({{.src = 1, .dst = i / ToyMedium::kPorts + 2},
                        static_cast<PointId>(i % ToyMedium::kPorts)});
    }
    std::vector<bool> right(count);
    prober.run(probes, [&](const TrialResult& result) {
      right[result.index] = result.sightings.empty() == (probes[result.index].headers.dst % 2 != 0);
    });
    return static_cast<std::size_t>(std::count(right.begin(), right.end(), false));
  }

  ToyMedium medium;
  Station station{medium, four_ports()};
  Prober prober{station, {}};
};

TEST_F(Probing, ACleanWireRepeatsNothing) {
  EXPECT_EQ(wrong_results(2000), 0U);
  EXPECT_EQ(station.counters()[Count::kRepeated], 0U);
}

TEST_F(Probing, SilenceOfWhatUsedToArriveIsAnOutage) {
  EXPECT_EQ(wrong_results(2000), 0U);
  medium.dead = true;
  EXPECT_THROW(wrong_results(2000), Stopped);
}

TEST(Patience, WaitsLessOnlyForOvertakenTrialsOnALongSteadyPath) {
  using std::chrono::milliseconds;
  const auto after = [](int even, int odd) {
    Patience patience(milliseconds(500));
    for (int i = 0; i < 100; ++i)
      patience.observe_round_trip(milliseconds(i % 2 == 0 ? even : odd));
    patience.end_batch({});
    return patience;
  };
  EXPECT_EQ(after(200, 200).quiet(), milliseconds(200));
  EXPECT_LT(after(200, 200).quiet(true), milliseconds(51));
  EXPECT_EQ(after(100, 300).quiet(true), after(100, 300).quiet());
  EXPECT_EQ(after(10, 10).quiet(true), milliseconds(10));

  Patience lagging = after(200, 200);
  lagging.observe_lag(milliseconds(300), {});
  EXPECT_EQ(lagging.quiet(true), milliseconds(600));
}

TEST(ControlPool, GivesUpAPolicedServiceButNotAfterAnOutage) {
  const Headers dns{.dport = 53};
  ControlPool pool;
  pool.offer(dns);
  for (int i = 0; i < 200; ++i) pool.observe_lone(dns, i > 20 && i < 120);
  for (int i = 0; i < 200; ++i) pool.observe_lone(dns, i % 2 == 0);
  EXPECT_FALSE(pool.empty());
  for (int i = 0; i < 64; ++i) pool.observe_lone(dns, i % 5 != 0);
  pool.offer({.dst = 1, .dport = 53});
  EXPECT_TRUE(pool.empty());
  pool.offer({.dport = 80});
  EXPECT_FALSE(pool.empty());
}

// The first batch waits the full timeout, so all of it is unsettled whenever a send fails.
class NarrowPort : public Probing, public testing::WithParamInterface<std::size_t> {
 protected:
  NarrowPort() { medium.queue = GetParam(); }
};

TEST_P(NarrowPort, ASendErrorCostsOnlyItsOwnFlight) {
  EXPECT_EQ(wrong_results(2000), 0U);
  EXPECT_GT(medium.mishaps().unsent, 0U);
  EXPECT_LT(station.counters()[Count::kRepeated], 500U);
}

TEST_P(NarrowPort, AVantagesSendErrorsSlowTheProbesUntilAllGetThrough) {
  medium.tells_at_once = false;
  EXPECT_EQ(wrong_results(2000), 0U);
  EXPECT_GT(medium.mishaps().unsent, 0U);
}

INSTANTIATE_TEST_SUITE_P(Queues, NarrowPort, testing::Values(3, 10, 25));

}  // namespace
}  // namespace nkprobe::probes
