// The prober's loop and its receiving half: sightings, acknowledgements and results.
#include "probes/prober.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "probes/errors.hpp"

namespace nkprobe::probes {
namespace {

constexpr double kGentleRate = 1000;
constexpr int kMostRepeats = 60;
// A probe that loses its control this often is itself the cause, as when it moves a MAC in a
// bridge.
constexpr int kMostLostControls = 24;
constexpr std::size_t kHarmlessBurst = 128;  // Any queue holds this many frames.
constexpr Duration kUnvouchedPause = std::chrono::milliseconds(1);
constexpr Duration kReleaseTime = std::chrono::milliseconds(2);

bool by_trial_and_time(const Sighting& a, const Sighting& b) {
  return std::tie(a.trial, a.stamp, a.point) < std::tie(b.trial, b.stamp, b.point);
}

}  // namespace

Prober::Prober(Station& station, ProberOptions options)
    : station_(station),
      medium_(station.medium()),
      options_(options),
      gentle_(station.options().rate <= kGentleRate),
      // A loop that ends by TTL has at most 255 hops; leave room for copies at each, and for
      // floods.
      sighting_limit_(1024 + 4 * station.options().points.size()),
      patience_(options.timeout),
      ports_(station.options().points.size()) {}

void Prober::run(std::span<const Probe> probes, const ResultSink& sink) {
  receive(Time::min());  // Neighbours may have asked for us since the last batch.
  begin_batch(probes, sink);
  try {
    Time next = Time::min();
    while (!turns_.empty() || !flights_.empty()) {
      next = std::min({next, send_flights(), send_reminders()});
      // Judge silence by a time before the capture was read, or a stall of ours would pass for it.
      const Time drained = medium_.now();
      receive(next);
      const std::size_t pending = active_.size() + flights_.size();
      next = retire(medium_.now());
      next = std::min(next, settle(drained));
      if (!turns_.empty() && active_.size() + flights_.size() != pending) next = Time::min();
    }
    medium_.check_links();
  } catch (...) {
    abandon_batch();
    throw;
  }
  sink_ = nullptr;
  patience_.end_batch(medium_.now());
}

void Prober::begin_batch(std::span<const Probe> probes, const ResultSink& sink) {
  batch_ = probes;
  sink_ = &sink;
  batch_start_ = trials_.next_id();
  repeats_.assign(probes.size(), 0);
  for (std::uint32_t index = 0; index < probes.size(); ++index) {
    PortState& port = ports_[probes[index].port];
    if (port.waiting.empty()) {
      turns_.push_back(probes[index].port);
      port.unvouched = 0;
    }
    port.waiting.push_back(index);
  }
}

void Prober::abandon_batch() {
  for (TrialId id = std::max(batch_start_, trials_.oldest()); id < trials_.next_id(); ++id) {
    if (trials_[id].state != Trial::State::kCircling) trials_[id].state = Trial::State::kVoid;
  }
  for (PortState& port : ports_) {
    port.waiting.clear();
    port.unanswered = 0;
  }
  first_flight_ += flights_.size();
  flights_.clear();
  active_.clear();
  turns_.clear();
  sink_ = nullptr;
}

void Prober::idle(Time until) {
  while (medium_.now() < until) receive(until);
  receive(Time::min());
}

std::vector<Probe> Prober::take_late(bool wait) {
  idle(wait ? station_.last_sent() + patience_.full() : Time::min());
  return std::exchange(late_, {});
}

void Prober::receive(Time until) {
  station_.receive(until, [this](PointId point, const ParsedFrame& frame, const Capture& capture) {
    on_frame(point, frame, capture);
  });
  if (const Medium::Mishaps now = medium_.mishaps(); now != mishaps_) {
    mishaps_ = now;
    for (Flight& unsettled : flights_) unsettled.spoilt = true;
    if (!flights_.empty()) slow_down(flights_.back());
  }
}

void Prober::on_frame(PointId point, const ParsedFrame& frame, const Capture& capture) {
  const auto [id, reason] = trials_.match(frame);
  if (id == 0) {
    ++station_.counters()[reason];
    if (reason == Count::kTooLate && frame.kind == FrameKind::kTagged && !options_.tolerate_loops) {
      patience_.observe_lag(capture.time - trials_[trials_.oldest()].sent, capture.time);
    }
    return;
  }
  const Trial& trial = trials_[id];
  if (recording_ != nullptr && id >= batch_start_ && !trial.control && !capture.departure &&
      trial.state != Trial::State::kCircling) {
    recording_->push_back({capture.stamp, {capture.frame.begin(), capture.frame.end()}});
  }
  const std::optional<Sighting> sighting = sighting_of(trial, point, frame, capture);
  if (sighting && (options_.replies || sighting->kind <= SightingKind::kDeparture)) {
    on_sighting(id, *sighting, capture.time);
  } else {
    ++station_.counters()[Count::kReply];
  }
}

void Prober::on_sighting(TrialId id, Sighting sighting, Time time) {
  Trial& trial = trials_[id];
  if (trial.state == Trial::State::kCircling) {
    ++station_.counters()[Count::kCircling];
    return;
  }
  if (++trial.sightings > sighting_limit_) return on_endless(id, sighting.point);
  if (trial.state != Trial::State::kOpen) {
    // A router that cannot find a next hop says so after seconds, which changes no result.
    if (sighting.kind != SightingKind::kUnreachable) return on_late(id, time);
    ++station_.counters()[Count::kReply];
    return;
  }
  Flight& its = flight(trial.flight);
  const bool at_tap = station_.options().points[sighting.point].tap;
  if (!at_tap && !trial.delivered && (trial.control || id == its.first || newest_control_ == 0)) {
    patience_.observe_round_trip(time - trial.sent);
  }
  if (!at_tap && sighting.kind == SightingKind::kCopy) {
    PortState& port = ports_[trial.port];
    trial.delivered = true;
    port.acknowledged = std::max(port.acknowledged, id);
    acknowledged_ = std::max(acknowledged_, id);
    port.unanswered = 0;
    if (port.controls.empty()) port.controls.offer(trial.headers);
    if (!lender_ || trial.control || ports_[*lender_].controls.empty()) lender_ = trial.port;
  }
  if (its.retired) patience_.observe_lag(time - *its.retired, time);
  if (trial.control) return;
  its.last_event = std::max(its.last_event, time);
  if (at_tap && !gentle_) its.moving_until = trials_.next_id();
  sighting.trial = static_cast<std::uint8_t>(id - its.first);
  its.sightings.push_back(sighting);
}

void Prober::on_late(TrialId id, Time time) {
  Trial& trial = trials_[id];
  if (trial.state == Trial::State::kVoid) {
    ++station_.counters()[Count::kOfRepeatedTrial];
    if (trial.sightings == 1 && !trial.control) patience_.observe_lag(time - trial.sent, time);
    return;
  }
  patience_.observe_lag(time - trial.sent, time);
  ++station_.counters()[Count::kLate];
  if (sink_ != nullptr && id >= batch_start_) return repeat(trial);
  trial.state = Trial::State::kVoid;
  late_.push_back({trial.headers, trial.port});
}

// The result goes out at once, since the storm may drown every control.
void Prober::on_endless(TrialId id, PointId point) {
  Trial& trial = trials_[id];
  const bool open = trial.state == Trial::State::kOpen && !trial.control;
  trial.state = Trial::State::kCircling;
  if (open) {
    const Flight& its = flight(trial.flight);
    sorted_.clear();
    std::copy_if(its.sightings.begin(), its.sightings.end(), std::back_inserter(sorted_),
                 [&](const Sighting& sighting) { return sighting.trial == id - its.first; });
    std::sort(sorted_.begin(), sorted_.end(), by_trial_and_time);
    (*sink_)({trial.index, sorted_, true});
  } else if (!options_.tolerate_loops) {
    throw Stopped(
        fmt::format("a packet to {} circles in a forwarding loop that never ends, past {}",
                    format_address(trial.headers.dst, trial.headers.ipv6),
                    station_.options().points[point].label));
  }
}

Time Prober::retire(Time now) {
  Time next = Time::max();
  std::erase_if(active_, [&](std::uint64_t serial) {
    Flight& active = flight(serial);
    if (!active.closed) return false;
    if (active.voucher && !ports_[*active.voucher].controls.empty()) {
      if (ports_[*active.voucher].acknowledged < active.control) return false;
      if (acknowledged_ < active.moving_until) return false;
    } else if (now < active.last_event + kUnvouchedPause) {
      next = std::min(next, active.last_event + kUnvouchedPause);
      return false;
    }
    active.retired = active.last_event = now;
    return true;
  });
  // A reminder that is still on its way has nothing left to do once no probe waits on its port.
  for (std::size_t i = active_.size(); i-- > 0;) {
    Flight& reminder = flight(active_[i]);
    const auto waits = [&](std::uint64_t serial) {
      return flight(serial).size > 0 && flight(serial).voucher == reminder.voucher;
    };
    if (reminder.size > 0 || !reminder.closed || std::ranges::any_of(active_, waits)) continue;
    trials_[std::exchange(reminder.control, 0)].state = Trial::State::kVoid;
    reminder.retired = now;
    active_.erase(active_.begin() + static_cast<std::ptrdiff_t>(i));
  }
  return next;
}

Time Prober::settle(Time drained) {
  while (!flights_.empty() && flights_.front().retired) {
    Flight& oldest = flights_.front();
    const Time due =
        std::max(oldest.last_event + patience_.quiet(), station_.last_answered() + kReleaseTime);
    if (drained < due) return due;
    if (!medium_.caught_up(due)) break;
    hand_over(oldest, judge_control(oldest));
    flights_.pop_front();
    ++first_flight_;
  }
  return Time::max();
}

// Returns whether the flight's control was lost.
bool Prober::judge_control(Flight& flight) {
  if (flight.control == 0) {
    const bool unchecked = !flight.voucher && ports_[flight.port].unvouched > kHarmlessBurst;
    if (unchecked && !gentle_ && voucher_for(flight.port)) flight.suspect = true;
    return false;
  }
  Trial& control = trials_[flight.control];
  PortState& port = ports_[control.port];
  if (control.state == Trial::State::kOpen) control.state = Trial::State::kVoid;
  const bool loaded = !gentle_ && flight.size >= std::min<std::size_t>(4, window_.flight_size());
  if (control.delivered) {
    port.controls.returned(control.headers);
    window_.control_returned(loaded, port.streak);
    if (loaded && !flight.spoilt && flight.first >= slowed_at_) window_.grow(patience_);
    return false;
  }
  if (flight.spoilt || port.controls.empty()) return true;
  port.controls.lost(control.headers);
  if (window_.control_lost(loaded, port.streak)) {
    if (flight.first >= slowed_at_) {
      ++station_.counters()[Count::kOverloads];
      for (Flight& unsettled : flights_) unsettled.suspect = true;
    }
    slow_down(flight);
  }
  return true;
}

// Flights sent before the window last shrank say nothing about its new size.
void Prober::slow_down(const Flight& cause) {
  if (cause.first < slowed_at_) return;
  window_.shrink();
  slowed_at_ = trials_.next_id();
}

void Prober::hand_over(Flight& flight, bool control_lost) {
  // A full queue drops the end of a burst: the control, and what came after the last delivery.
  std::size_t trusted = flight.size;
  while (control_lost && trusted > 0 && !trials_[flight.first + trusted - 1].delivered) --trusted;
  if (flight.suspect) trusted = 0;

  std::vector<Sighting>& sightings = flight.sightings;
  if (!std::is_sorted(sightings.begin(), sightings.end(), by_trial_and_time)) {
    std::sort(sightings.begin(), sightings.end(), by_trial_and_time);
  }
  const Trial* donor = nullptr;
  auto end = sightings.begin();
  for (std::size_t place = 0; place < flight.size; ++place) {
    const auto begin = end;
    while (end != sightings.end() && end->trial == place) ++end;
    Trial& trial = trials_[flight.first + place];
    if (trial.state != Trial::State::kOpen) continue;
    const bool doubtful = place >= trusted && repeats_[trial.index] < kMostLostControls;
    if (flight.spoilt || (doubtful && !trial.delivered)) {
      repeat(trial);
      continue;
    }
    if (trial.delivered) donor = &trial;
    trial.state = Trial::State::kReturned;
    (*sink_)({trial.index, {begin, end}});
  }
  if (donor != nullptr) ports_[flight.port].controls.offer(donor->headers);
}

void Prober::repeat(Trial& trial) {
  trial.state = Trial::State::kVoid;
  ++station_.counters()[Count::kRepeated];
  if (++repeats_[trial.index] > kMostRepeats) {
    throw Stopped(fmt::format(
        "probes from {} keep being lost to send errors, capture overflow or overload, even when "
        "sent slowly; look for a flood of other traffic",
        station_.options().points[trial.port].label));
  }
  if (std::find(turns_.begin(), turns_.end(), trial.port) == turns_.end()) {
    turns_.push_back(trial.port);
  }
  ports_[trial.port].waiting.push_back(trial.index);
}

}  // namespace nkprobe::probes
