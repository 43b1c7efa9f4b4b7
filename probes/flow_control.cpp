#include "probes/flow_control.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace nkprobe::probes {
namespace {

using std::chrono::microseconds;
using std::chrono::milliseconds;

constexpr Duration kShortestQuiet = microseconds(200);
constexpr Duration kSteadyQuiet = milliseconds(20);
constexpr Duration kLongestLag = std::chrono::seconds(30);

// Userspace Open vSwitch queues about 256 frames for a port, and loses the rest without a trace.
constexpr double kLocalWindow = 192;
constexpr double kLargestWindow = 4096;
constexpr double kSmallestWindow = 2;
// A flight may need a control of its own, so a target that takes a full window gets larger ones.
constexpr std::size_t kUsualFlight = 32;
constexpr std::size_t kLargestFlight = 64;

constexpr std::size_t kPoolSize = 8;
constexpr int kMissesToEvict = 4;

constexpr int kPolicedLosses = 40;  // Of 64.
constexpr int kPolicedRuns = 5;
constexpr std::size_t kMostPoliced = 8;

std::pair<std::uint8_t, std::uint16_t> service_of(const Headers& headers) {
  return {headers.protocol, has_ports(headers.protocol) ? headers.dport : 0};
}

}  // namespace

void Patience::observe_round_trip(Duration time) {
  time = std::max(time, Duration(0));
  jitter_ = fastest_ ? (7 * jitter_ + std::chrono::abs(time - round_trip_)) / 8 : time / 2;
  round_trip_ = fastest_ ? (7 * round_trip_ + time) / 8 : time;
  fastest_ = std::min(fastest_.value_or(time), time);
}

void Patience::observe_lag(Duration lag, Time now) {
  if (2 * lag < lag_) return;
  lag_ = std::clamp(lag, lag_, kLongestLag);
  lag_seen_ = now;
}

void Patience::end_batch(Time now) {
  known_ = fastest_.has_value();
  // A lag that never recurs was a hiccup, and must not slow the rest of the run.
  if (now - lag_seen_ > std::max<Duration>(milliseconds(100), 30 * lag_)) {
    lag_ /= 2;
    lag_seen_ = now;
  }
}

Duration Patience::quiet(bool overtaken) const {
  const Duration steady = std::max(kSteadyQuiet, round_trip_ / 4 + 4 * jitter_);
  const Duration wait = std::min({round_trip_, overtaken ? steady : round_trip_, timeout_});
  return std::max({known_ ? kShortestQuiet : timeout_, wait, 2 * lag_});
}

Duration Patience::retry(int unanswered) const {
  const Duration first = std::max<Duration>(milliseconds(1), 3 * round_trip_);
  const Duration backed_off = first * (1 << std::clamp(unanswered - 3, 0, 10));
  return std::min(backed_off, std::max<Duration>(first, milliseconds(200)));
}

std::size_t Window::flight_size() const {
  const std::size_t most = size_ >= kLocalWindow ? kLargestFlight : kUsualFlight;
  return std::max<std::size_t>(1, std::min({size() / 2, most, largest_flight_}));
}

bool Window::is_overload(int run) const {
  return run >= 2 && std::pow(lone_lost_ / lone_sent_, run) < 0.005;
}

void Window::observe_lone(bool lost) {
  constexpr double kMemory = 0.995;
  lone_sent_ = kMemory * lone_sent_ + 1;
  lone_lost_ = kMemory * lone_lost_ + (lost ? 1 : 0);
}

void Window::control_returned(bool loaded, Streak& streak) {
  constexpr int kLongestChanceRun = 8;  // A longer run of lone losses was a short outage.
  if (streak.lone <= kLongestChanceRun) {
    for (int i = 0; i < streak.lone; ++i) observe_lone(true);
  }
  streak.lone = 0;
  if (!loaded) return observe_lone(false);
  streak.loaded = 0;
}

void Window::grow(const Patience& patience) {
  // On a long path most of a port's frames are on the way, not in a queue. A target that is slow
  // to get round all its ports can take a full queue on many of them.
  const auto room = [](Duration time, Duration each) {
    return std::clamp(kLocalWindow * (std::chrono::duration<double>(time) / each), kLocalWindow,
                      kLargestWindow);
  };
  const double for_port = room(patience.fastest(), milliseconds(2));
  port_size_ = static_cast<std::size_t>(for_port);
  const double limit = std::max(for_port, room(patience.round_trip(), milliseconds(4)));
  const double quickly = std::min(size_ + 16, ceiling_);
  size_ = std::min(limit, std::max(quickly, size_ + std::clamp(size_, 32.0, kLocalWindow) / 512));
}

bool Window::control_lost(bool loaded, Streak& streak) {
  if (loaded) return is_overload(++streak.loaded);
  ++streak.lone;
  return false;
}

void Window::shrink() {
  ceiling_ = 0.75 * size_;
  size_ = std::max(kSmallestWindow, size_ / 2);
}

std::vector<ControlPool::Control>::iterator ControlPool::find(const Headers& headers) {
  return std::find_if(controls_.begin(), controls_.end(),
                      [&](const Control& control) { return control.headers == headers; });
}

void ControlPool::offer(const Headers& delivered) {
  if (find(delivered) != controls_.end() || std::ranges::count(policed_, service_of(delivered)) > 0)
    return;
  if (controls_.size() < kPoolSize) return controls_.push_back({delivered});
  // Each slot is replaced half as often as the one before it.
  controls_[std::min<std::size_t>(std::countr_zero(++offers_), kPoolSize - 1)] = {delivered};
}

const Headers& ControlPool::next() { return controls_[turn_++ % controls_.size()].headers; }

void ControlPool::returned(const Headers& control) {
  ++returns_;
  if (const auto found = find(control); found != controls_.end()) found->misses = 0;
}

void ControlPool::lost(const Headers& control) {
  const auto found = find(control);
  if (found != controls_.end() && ++found->misses >= kMissesToEvict && controls_.size() > 1) {
    controls_.erase(found);
  }
}

void ControlPool::observe_lone(const Headers& control, bool lost) {
  lone_losses_ = lone_losses_ << 1U | (lost ? 1U : 0U);
  const int runs = std::popcount(lone_losses_ & ~(lone_losses_ >> 1U));
  if (!lost || std::popcount(lone_losses_) < kPolicedLosses || runs < kPolicedRuns ||
      policed_.size() == kMostPoliced)
    return;
  lone_losses_ = 0;
  policed_.push_back(service_of(control));
  evict([&](const Headers& each) { return service_of(each) == policed_.back(); });
}

void ControlPool::evict(const std::function<bool(const Headers&)>& unfit) {
  std::erase_if(controls_, [&](const Control& control) { return unfit(control.headers); });
  if (controls_.empty()) returns_ = 0;
}

}  // namespace nkprobe::probes
