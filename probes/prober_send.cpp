// The prober's sending half: flights, controls and outages.
#include <fmt/core.h>

#include <algorithm>

#include "probes/errors.hpp"
#include "probes/local_interface.hpp"
#include "probes/prober.hpp"

namespace nkprobe::probes {
namespace {

constexpr std::size_t kProbesPerControl = 32;
constexpr std::size_t kResetsAtOnce = 64;
constexpr std::size_t kFewNextHops = 64;
constexpr Duration kTimeForLastResets = std::chrono::seconds(1);
constexpr int kControlsBeforeGivingUp = 12;
constexpr Duration kShortestOutage = std::chrono::seconds(3);

}  // namespace

Time Prober::send_resets() {
  std::deque<Connections::Reset>& resets = connections_.resets();
  if (resets.empty()) return Time::max();
  for (std::size_t count = std::min({resets.size(), station_.allowance(), kResetsAtOnce});
       count > 0; --count) {
    station_.queue_reset(resets.front().port, resets.front().flow, resets.front().sequence);
    resets.pop_front();
  }
  station_.flush();
  return resets.empty() ? Time::max() : station_.ready_at(1);
}

// A run that has been stopped still closes what it opened, as far as its limits allow.
void Prober::finish_resets() try {
  const Time deadline = medium_.now() + kTimeForLastResets;
  for (Time next = send_resets(); next < deadline; next = send_resets())
    medium_.receive(next, [](const Capture&) {});
} catch (const Stopped&) {
  connections_.resets().clear();
}

Time Prober::send_flights() {
  while ((!flights_.empty() && !flights_.back().closed) || open_flight()) {
    Flight& open = flights_.back();
    const std::size_t room = window_.flight_size() - std::min(window_.flight_size(), open.size);
    const std::size_t wanted = std::min(room, ports_[open.port].waiting.size());
    if (wanted == 0) close(open, false);
    if (open.closed) continue;

    const std::size_t allowed = station_.allowance();
    extend(open, std::min(wanted, allowed));
    if (allowed > wanted) close(open, true);
    flush();
    if (!open.closed) return station_.ready_at(wanted - std::min(wanted, allowed) + 1);
  }
  const bool stalled = !turns_.empty() && active_.empty() && neighbours_full(0);
  return stalled ? station_.neighbours().next_eviction() : Time::max();
}

// An error that shows at once is of the newest flight, and casts no doubt on the others.
void Prober::flush() {
  station_.flush();
  const std::uint64_t unsent = medium_.mishaps().unsent;
  if (std::exchange(mishaps_.unsent, unsent) == unsent) return;
  flights_.back().spoilt = true;
  slow_down(flights_.back());
}

// At a gentle rate no queue fills, and the window need only cover the round trip.
std::size_t Prober::window_size(bool one_port) const {
  const std::size_t size = one_port ? window_.port_size() : window_.size();
  if (!gentle_) return size;
  const double round_trip = std::chrono::duration<double>(patience_.round_trip()).count();
  return std::max(size, static_cast<std::size_t>(2 * round_trip * station_.options().rate) +
                            2 * window_.flight_size());
}

// Each probe in flight may yet add an entry to the target's neighbour table.
bool Prober::neighbours_full(std::size_t in_flight) {
  const std::size_t most = station_.options().max_neighbours;
  const std::size_t entries = station_.neighbours().entries(medium_.now());
  return most != 0 && entries > std::min(kFewNextHops, most / 2) &&
         entries + in_flight + window_.flight_size() > most;
}

bool Prober::open_flight() {
  if (turns_.empty()) return false;
  std::size_t in_flight = 0;
  for (const std::uint64_t serial : active_) in_flight += flight(serial).size;
  if (in_flight + window_.flight_size() > window_size(false) || neighbours_full(in_flight))
    return false;
  if (!flights_.empty() && trials_.next_id() - flights_.front().first > TrialLog::kCapacity / 2) {
    return false;
  }
  // Another port's control does not pass through this port's queue, so that gets one flight only.
  const auto next = std::find_if(turns_.begin(), turns_.end(), [&](PointId port) {
    std::size_t own = 0;
    for (const std::uint64_t serial : active_) {
      if (flight(serial).port == port) own += std::max<std::size_t>(flight(serial).size, 1);
    }
    return own == 0 || ((gentle_ || !ports_[port].controls.empty()) &&
                        own + window_.flight_size() <= window_size(true));
  });
  if (next == turns_.end()) return false;
  active_.push_back(first_flight_ + flights_.size());
  flights_.push_back({.port = *next, .first = trials_.next_id()});
  flights_.back().sightings.reserve(window_.flight_size());
  return true;
}

void Prober::extend(Flight& flight, std::size_t count) {
  if (count == 0) return;
  PortState& port = ports_[flight.port];
  flight.last_event = medium_.now();
  for (std::size_t i = 0; i < count; ++i) {
    const std::uint32_t index = port.waiting.front();
    port.waiting.pop_front();
    const Headers& headers = batch_[index].headers;
    const TrialId id = trials_.add(
        {headers, flight.last_event, first_flight_ + flights_.size() - 1, flight.port, index});
    trials_[id].alone = alone_[index];
    const Bytes frame = station_.queue(flight.port, headers, trials_.tag(id), batch_[index].extras);
    if (recording_ != nullptr) recording_->push_back({wall_stamp(), {frame.begin(), frame.end()}});
  }
  flight.size += count;
  port.since_control += count;
}

// Leaves the flight open if it needs a control and none may be sent.
void Prober::close(Flight& flight, bool may_send) {
  PortState& port = ports_[flight.port];
  const bool acknowledged = trials_[flight.first + flight.size - 1].delivered;
  flight.voucher = voucher_for(flight.port);
  if (!flight.voucher) {
    port.unvouched += flight.size;
  } else if (acknowledged && port.since_control < 2 * kProbesPerControl) {
    flight.voucher = flight.port;
  } else if (may_send) {
    queue_control(flight, *flight.voucher);
  } else {
    return;
  }
  flight.closed = true;
  std::erase(turns_, flight.port);
  if (!port.waiting.empty()) turns_.push_back(flight.port);
}

std::optional<PointId> Prober::voucher_for(PointId port) const {
  if (!ports_[port].controls.empty()) return port;
  return lender_ && !ports_[*lender_].controls.empty() ? lender_ : std::nullopt;
}

void Prober::queue_control(Flight& flight, PointId port) {
  PortState& state = ports_[port];
  const Headers& headers = state.controls.next();
  flight.last_event = state.last_control = medium_.now();
  flight.control = newest_control_ = trials_.add({.headers = headers,
                                                  .sent = state.last_control,
                                                  .flight = first_flight_ + flights_.size() - 1,
                                                  .port = port,
                                                  .control = true});
  station_.queue(port, headers, trials_.tag(flight.control));
  state.since_control = 0;
  if (state.unanswered++ == 0) state.unanswered_since = state.last_control;
}

// A flight that is stuck in the window, behind a lost control or for want of a later one, gets
// another. A stalled target thus delays the batch, and loses nothing by it.
Time Prober::send_reminders() {
  if (!flights_.empty() && !flights_.back().closed) return Time::max();
  Time next = Time::max();
  // NOLINTNEXTLINE(modernize-loop-convert): a reminder adds to it.
  for (std::size_t i = 0, count = active_.size(); i < count; ++i) {
    const Flight& stuck = flight(active_[i]);
    if (stuck.size == 0 || !stuck.voucher || ports_[*stuck.voucher].controls.empty()) continue;
    const PointId port = *stuck.voucher;
    const auto due = [&] {
      return ports_[port].last_control + patience_.retry(ports_[port].unanswered);
    };
    const bool passed = ports_[port].acknowledged >= stuck.control;
    if ((passed && newest_control_ < stuck.moving_until) || due() <= medium_.now()) {
      if (station_.allowance() == 0) return station_.ready_at(1);
      remind(port);
    }
    next = std::min(next, due());
  }
  return next;
}

void Prober::remind(PointId port) {
  check_outage(port);
  if (ports_[port].controls.empty()) return;
  active_.push_back(first_flight_ + flights_.size());
  flights_.push_back({.port = port, .first = trials_.next_id(), .voucher = port, .closed = true});
  queue_control(flights_.back(), port);
  flush();
}

void Prober::check_outage(PointId port) {
  PortState& state = ports_[port];
  if (state.unanswered < kControlsBeforeGivingUp) return;
  const Duration silence = state.last_control - state.unanswered_since;
  if (options_.stateful || !state.controls.proven()) {
    // These frames were delivered only in some state of the target. Do without them.
    if (silence < patience_.full()) return;
    state.controls.evict([](const Headers&) { return true; });
    state.unanswered = 0;
    state.streak = {};
  } else if (silence > std::max(kShortestOutage, 4 * patience_.full())) {
    medium_.check_links();
    throw Outage(fmt::format(
        "outage: for {:.1f} s, none of the packets that used to be delivered from {} has come "
        "back{}",
        std::chrono::duration<double>(silence).count(), station_.options().points[port].label,
        station_.options().points[port].gateway
            ? ""
            : ". A target that learns from source MACs does that too, since it keeps state; give "
              "it a `reset` command, or one `src_mac` for each port"));
  }
}

}  // namespace nkprobe::probes
