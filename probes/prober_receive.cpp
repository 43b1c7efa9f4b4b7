// The prober's receiving half: from frames to sightings of trials.
#include <fmt/core.h>

#include <algorithm>

#include "probes/errors.hpp"
#include "probes/layout.hpp"
#include "probes/prober.hpp"

namespace nkprobe::probes {
namespace {

constexpr Duration kSlowestSolicitation = std::chrono::milliseconds(200);
constexpr std::uint64_t kMostAskedBack = 16384;

}  // namespace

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
  Trial& trial = trials_[id];
  if (recording_ != nullptr && id >= batch_start_ && !trial.control && !capture.departure &&
      trial.state != Trial::State::kCircling) {
    recording_->push_back({capture.stamp, {capture.frame.begin(), capture.frame.end()}});
  }
  const std::optional<Sighting> sighting = sighting_of(trial, point, frame, capture);
  bool news = sighting && (counts(*sighting) || (options_.refusals && trial.headers.ttl == 1));
  if (sighting && frame.kind == FrameKind::kTcpAnswer && frame.reply == ReplyKind::kAccepted &&
      is_syn(trial.headers)) {
    const bool again = std::exchange(trial.accepted, true);
    const bool at_port = !station_.options().points[point].tap;
    if (!again || at_port)
      connections_.on_accepted(trial.port, trial.headers,
                               (sequence_of(trials_.tag(id).id) | kSynMark) + 1);
    news = news && (!again || trial.state == Trial::State::kOpen);
  }
  // A host beyond the port that a probe left by is no part of the target.
  const bool afterthought = sighting && sighting->kind > SightingKind::kDeparture &&
                            trial.delivered && trial.state != Trial::State::kOpen;
  if (news && !afterthought) {
    on_sighting(id, *sighting, capture.time);
  } else {
    ++station_.counters()[Count::kReply];
  }
}

bool Prober::counts(const Sighting& sighting) const {
  if (sighting.kind <= SightingKind::kDeparture) return true;
  // That is what a router says of the packets that waited for a neighbour.
  if (sighting.reply == ReplyKind::kHostUnreachable && station_.neighbours().unanswered_count() > 0)
    return false;
  return options_.replies || (options_.refusals && sighting.kind != SightingKind::kTimeExceeded);
}

Need Prober::need_for(Address neighbour) const {
  const Time since = medium_.now() - patience_.full() - kSlowestSolicitation;
  Need need = Need::kNextHop;
  for (TrialId id = trials_.next_id();
       id-- > trials_.oldest() && trials_.next_id() - id < kMostAskedBack;) {
    const Trial& trial = trials_[id];
    if (trial.sent < since && trial.state != Trial::State::kOpen) break;
    if (trial.headers.dst == neighbour) return Need::kDestination;
    if (trial.headers.src == neighbour) need = Need::kSource;
  }
  return need;
}

// Some routers drop the packet that makes them ask, or its reply, and others queue only a few.
void Prober::on_resolved(Address neighbour) {
  if (flights_.empty()) return;
  const bool next_hop = need_for(neighbour) == Need::kNextHop;
  for (TrialId id = flights_.front().first; id < trials_.next_id(); ++id) {
    Trial& trial = trials_[id];
    trial.held =
        trial.held || next_hop || trial.headers.dst == neighbour || trial.headers.src == neighbour;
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
    if (sighting.reply != ReplyKind::kHostUnreachable) return on_late(id, time);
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
    if (sighting.headers.ttl < trial.headers.ttl)
      station_.neighbours().note_target(sighting.point, sighting.headers.eth_src);
    if (port.controls.empty() && may_be_control(id)) port.controls.offer(trial.headers);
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
    end_turn(trial);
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

}  // namespace nkprobe::probes
