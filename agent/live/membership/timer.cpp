#include "agent/live/membership/timer.hpp"

#include <algorithm>
#include <chrono>
#include <thread>

namespace nkprobe {
namespace {

constexpr double kLongestSleep = 0.02;

double seconds_now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

}  // namespace

Timer timer_of(Wire& wire) {
  const auto wait = [&wire](double seconds) {
    const double until = seconds_now() + seconds;
    double left = seconds;
    while (left > 0) {
      std::this_thread::sleep_for(std::chrono::duration<double>(std::min(left, kLongestSleep)));
      if (left > kLongestSleep) wire.send({});
      left = until - seconds_now();
    }
  };
  return {seconds_now, wait};
}

}  // namespace nkprobe
