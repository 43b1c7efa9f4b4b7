// How long to wait, how much to keep in flight, and which frames to send as controls.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "probes/medium.hpp"

namespace nkprobe::probes {

// The waits that this target's latency calls for.
class Patience {
 public:
  explicit Patience(Duration timeout) : timeout_(timeout) {}

  void observe_round_trip(Duration time);
  // A sighting came this long after its trial seemed to be over.
  void observe_lag(Duration lag, Time now);
  // The first batch with a sighting waits the full timeout; this ends it.
  void end_batch(Time now);

  // The silence after which a trial is over. A lag raises it, beyond the timeout if need be.
  // Once a later frame from its port has come through, a long and steady path needs less.
  Duration quiet(bool overtaken = false) const;
  Duration full() const { return std::max(timeout_, quiet()); }
  // The wait for a control before another is sent, after that many went unanswered.
  Duration retry(int unanswered) const;
  Duration round_trip() const { return round_trip_; }
  Duration fastest() const { return fastest_.value_or(Duration(0)); }

 private:
  Duration timeout_;
  Duration round_trip_{0};
  Duration jitter_{0};
  std::optional<Duration> fastest_;
  Duration lag_{0};
  Time lag_seen_;
  bool known_ = false;
};

// The number of frames in flight, and the judge of lost controls. Loss that a lone control also
// suffers is the target's own; a run of losses too long for that rate is overload.
class Window {
 public:
  // One port's current run of lost controls.
  struct Streak {
    int loaded = 0;  // Those that followed a burst of probes.
    int lone = 0;
  };

  Window() = default;
  explicit Window(std::size_t largest_flight) : largest_flight_(largest_flight) {}

  std::size_t size() const { return static_cast<std::size_t>(size_); }
  std::size_t port_size() const { return port_size_; }  // The most for any one port.
  std::size_t flight_size() const;

  void control_returned(bool loaded, Streak& streak);
  bool control_lost(bool loaded, Streak& streak);  // True if it shows overload.
  void grow(const Patience& patience);
  void shrink();

 private:
  bool is_overload(int run) const;
  void observe_lone(bool lost);

  std::size_t largest_flight_ = SIZE_MAX;
  double size_ = 128;
  std::size_t port_size_ = 128;
  double ceiling_ = 1e9;  // Growth is slow above this, where overload last began.
  double lone_sent_ = 10;
  double lone_lost_ = 0.5;
};

// Frames that were delivered from one port. It keeps recent ones, which share the current probes'
// queues, and ever older ones, so that one changed route does not silence them all.
class ControlPool {
 public:
  bool empty() const { return controls_.empty(); }
  // Controls have come back often enough that their silence means an outage.
  bool proven() const { return returns_ >= 3; }

  void offer(const Headers& delivered);
  const Headers& next();  // In rotation. The pool must not be empty.
  void returned(const Headers& control);
  void lost(const Headers& control);
  // Of a control that followed no burst. If most of those are lost, with returns in between, they
  // are policed: their service is given up for good, since they would starve its probes.
  void observe_lone(const Headers& control, bool lost);
  void evict(const std::function<bool(const Headers&)>& unfit);

 private:
  struct Control {
    Headers headers;
    int misses = 0;
  };
  std::vector<Control>::iterator find(const Headers& headers);

  std::vector<Control> controls_;
  std::uint64_t offers_ = 0;
  std::uint64_t returns_ = 0;
  std::size_t turn_ = 0;
  std::uint64_t lone_losses_ = 0;                                // A bit for each of the last ones.
  std::vector<std::pair<std::uint8_t, std::uint16_t>> policed_;  // Protocols and ports.
};

}  // namespace nkprobe::probes
