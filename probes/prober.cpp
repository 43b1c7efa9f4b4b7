// The prober's loop, and the settling of flights into results.
#include "probes/prober.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "probes/errors.hpp"
#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

constexpr double kGentleRate = 1000;
constexpr int kMostRepeats = 60;
constexpr int kRepeatsInState = 4;
constexpr std::size_t kHarmlessBurst = 128;  // Any queue holds this many frames.
constexpr Duration kUnvouchedPause = std::chrono::milliseconds(1);
constexpr Duration kReleaseTime = std::chrono::milliseconds(2);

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
      // Each probe of a flight may add a neighbour, and half of the table may be taken already.
      window_(station.options().max_neighbours == 0 ? SIZE_MAX
                                                    : station.options().max_neighbours / 2),
      ports_(station.options().points.size()) {
  station_.set_sender({[this](Address neighbour) { return need_for(neighbour); },
                       [this](Address neighbour) { on_resolved(neighbour); },
                       [this](const ParsedFrame& frame) { return trials_.match(frame).id != 0; }});
}

void Prober::run(std::span<const Probe> probes, const ResultSink& sink) {
  receive(Time::min());  // Neighbours may have asked for us since the last batch.
  begin_batch(probes, sink);
  try {
    Time next = Time::min();
    while (!turns_.empty() || !flights_.empty() || !connections_.resets().empty()) {
      // Resets go first, since the next trial of a flow must not meet the last one's connection.
      const Time resets_due = send_resets();
      next = std::min(next, resets_due != Time::max() ? resets_due
                                                      : std::min(send_flights(), send_reminders()));
      if (turns_.empty() && flights_.empty() && resets_due == Time::max()) break;
      // Judge silence by a time before the capture was read, or a stall of ours would pass for it.
      const Time drained = medium_.now();
      receive(next);
      const std::size_t pending = active_.size() + flights_.size();
      next = retire(medium_.now());
      next = std::min(next, settle(drained));
      if (!turns_.empty() && active_.size() + flights_.size() != pending) next = Time::min();
      if (!connections_.resets().empty()) next = std::min(next, station_.ready_at(1));
    }
    medium_.check_links();
  } catch (...) {
    abandon_batch();
    finish_resets();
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
  alone_.assign(probes.size(), false);
  for (PortState& port : ports_) port.unvouched = 0;
  for (std::uint32_t index = 0; index < probes.size(); ++index) enqueue(index);
}

void Prober::enqueue(std::uint32_t index) {
  const Headers& flow = batch_[index].headers;
  alone_[index] = connections_.has_listener(flow);
  if (!alone_[index] || connections_.take_turn(flow, index)) send_next(index);
}

void Prober::send_next(std::uint32_t index) {
  const PointId port = batch_[index].port;
  if (ports_[port].waiting.empty() && std::ranges::find(turns_, port) == turns_.end())
    turns_.push_back(port);
  ports_[port].waiting.push_back(index);
}

void Prober::end_turn(const Trial& trial) {
  if (!trial.alone) return;
  if (const std::optional<std::uint32_t> next = connections_.end_turn(trial.headers))
    send_next(*next);
}

// A control is sent with no extras, and must not depend on a flow that a firewall will forget.
bool Prober::may_be_control(TrialId id) const {
  const Trial& trial = trials_[id];
  if (unfit_ && unfit_({trial.headers, trial.port})) return false;
  return trial.control || (batch_[trial.index].extras == Extras{} && !batch_[trial.index].fleeting);
}

void Prober::avoid_as_controls(std::function<bool(const Probe&)> unfit) {
  unfit_ = std::move(unfit);
  for (PointId id = 0; id < ports_.size() && unfit_; ++id) {
    ports_[id].controls.evict([&](const Headers& headers) { return unfit_({headers, id}); });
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
  connections_.end_all_turns();
  sink_ = nullptr;
}

void Prober::idle(Time until) {
  while (medium_.now() < until) {
    receive(std::min(until, send_resets()));
  }
  receive(Time::min());
  reset({});
}

void Prober::reset(std::span<const Connections::Reset> flows) {
  connections_.resets().insert(connections_.resets().end(), flows.begin(), flows.end());
  for (Time next = send_resets(); next != Time::max(); next = send_resets()) receive(next);
}

std::vector<Probe> Prober::take_late(bool wait) {
  idle(wait ? station_.last_sent() + patience_.full() : Time::min());
  return std::exchange(late_, {});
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
    const bool overtaken = oldest.voucher == oldest.port && !ports_[oldest.port].controls.empty();
    const Time due = std::max(oldest.last_event + patience_.quiet(overtaken),
                              station_.last_answered() + kReleaseTime + patience_.round_trip());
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
  if (!loaded && !flight.spoilt) port.controls.observe_lone(control.headers, !control.delivered);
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
    const bool listens = connections_.has_listener(trial.headers);
    if (listens && trial.alone && begin == end) connections_.reset_again(trial.headers);
    const bool doubtful =
        place >= trusted &&
        repeats_[trial.index] < (options_.stateful ? kRepeatsInState : kMostRepeats / 2);
    const bool hindered = (trial.held && begin == end && repeats_[trial.index] < kRepeatsInState) ||
                          (listens && !trial.alone && !trial.accepted &&
                           (begin == end || begin->kind != SightingKind::kTimeExceeded));
    end_turn(trial);
    if (flight.spoilt || ((doubtful || hindered) && !trial.delivered)) {
      repeat(trial);
      continue;
    }
    if (trial.delivered && may_be_control(flight.first + place)) donor = &trial;
    trial.state = Trial::State::kReturned;
    (*sink_)({trial.index,
              {begin, end},
              false,
              sequence_of(trials_.tag(flight.first + place).id) | kSynMark});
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
  enqueue(trial.index);
}

}  // namespace nkprobe::probes
