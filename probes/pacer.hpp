// The rate cap.
#pragma once

#include <algorithm>
#include <cmath>

#include "probes/medium.hpp"

namespace nkprobe::probes {

// A token bucket whose burst and refill together stay within the rate, so no second holds more
// than `rate` frames however long the sender has stalled.
class Pacer {
 public:
  Pacer(double rate, Time now)
      : burst_(std::clamp(std::floor(rate / 50), 1.0, 1e6)),
        refill_(0.99 * rate - (burst_ - 1)),
        tokens_(burst_),
        at_(now) {}

  std::size_t allowance(Time now) const {
    return static_cast<std::size_t>(std::max(0.0, tokens_at(now)));
  }

  // Call it after sending, with a fresh time: a stall just before the send must earn no tokens.
  void spend(std::size_t frames, Time now) {
    tokens_ = tokens_at(now) - static_cast<double>(frames);
    at_ = now;
  }

  // When that many frames may go, or a full burst if that is fewer.
  Time ready_at(std::size_t frames) const {
    const double missing = std::min(static_cast<double>(frames), burst_) - tokens_;
    return missing <= 0 ? at_ : at_ + Duration(std::llround(missing / refill_ * 1e9) + 1);
  }

 private:
  double tokens_at(Time now) const {
    return std::min(burst_, tokens_ + std::chrono::duration<double>(now - at_).count() * refill_);
  }

  double burst_;
  double refill_;
  double tokens_;
  Time at_;
};

}  // namespace nkprobe::probes
