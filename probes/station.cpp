#include "probes/station.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "probes/errors.hpp"

namespace nkprobe::probes {
namespace {

constexpr Duration kTick = std::chrono::milliseconds(50);

}  // namespace

Station::Station(Medium& medium, StationOptions options)
    : medium_(medium),
      options_(std::move(options)),
      builder_(options_.contact),
      pacer_(options_.rate, medium.now()),
      gateway_macs_(options_.points.size()),
      neighbours_(options_.points),
      started_(medium.now()),
      last_tick_(started_) {
  for (PointId id = 0; id < options_.points.size(); ++id) {
    points_by_link_.try_emplace({options_.points[id].interface, options_.points[id].trunk}, id);
  }
}

std::size_t Station::allowance() const {
  const std::size_t paced = pacer_.allowance(medium_.now());
  if (options_.max_packets == 0) return paced;
  if (packets_sent_ >= options_.max_packets) {
    throw Stopped(fmt::format("the budget of {} packets is spent; raise probing.max_packets",
                              options_.max_packets));
  }
  return std::min<std::uint64_t>(paced, options_.max_packets - packets_sent_);
}

FrameBatch& Station::queue_for(PointId port) {
  const Point& point = options_.points[port];
  if (point.interface != queued_interface_) flush();
  queued_interface_ = point.interface;
  return queued_;
}

Bytes Station::queue(PointId port, const Headers& headers, Tag tag, const Extras& extras) {
  builder_.build(headers, tag, options_.points[port].trunk, queue_for(port), extras);
  return queued_[queued_.size() - 1];
}

void Station::queue_reset(PointId port, const Headers& flow, std::uint32_t sequence) {
  builder_.build_reset(flow, sequence, options_.points[port].trunk, queue_for(port));
}

void Station::flush() {
  if (queued_.size() == 0) return;
  FrameBatch frames = std::exchange(queued_, {});  // If sending throws, they are not sent again.
  packets_sent_ += frames.size();
  medium_.send(queued_interface_, frames);
  last_sent_ = medium_.now();
  pacer_.spend(frames.size(), last_sent_);
  frames.clear();
  queued_ = std::move(frames);
}

void Station::send_unqueued(PointId port, const FrameBatch& frames) {
  if (options_.max_packets != 0 && packets_sent_ >= options_.max_packets) return;
  packets_sent_ += frames.size();
  medium_.send(options_.points[port].interface, frames);
  pacer_.spend(frames.size(), medium_.now());
}

void Station::receive(Time until, const Handler& handler) {
  check_limits();
  announce();
  medium_.receive(std::min(until, last_tick_ + kTick),
                  [&](const Capture& capture) { dispatch(capture, handler); });
}

void Station::check_limits() {
  if (options_.interrupted && options_.interrupted()) throw Stopped("interrupted");
  const Time now = medium_.now();
  if (options_.max_time.count() != 0 && now - started_ > options_.max_time) {
    throw Stopped(fmt::format("the time limit of {:g} s is spent; raise probing.max_time",
                              std::chrono::duration<double>(options_.max_time).count()));
  }
  if (now - last_tick_ < kTick) return;
  last_tick_ = now;
  medium_.check_links();
  if (options_.on_tick) options_.on_tick();
}

void Station::dispatch(const Capture& capture, const Handler& handler) {
  const std::int16_t vlan = outer_vlan(capture.frame);
  auto found = points_by_link_.find(std::pair(capture.interface, vlan));
  if (found == points_by_link_.end()) {
    found = points_by_link_.find(std::pair(capture.interface, kNoVlan));
  }
  if (found == points_by_link_.end()) {
    ++counters_[Count::kOtherVlan];
    return look_at_other_vlan(capture, vlan);
  }
  const PointId point = found->second;
  const ParsedFrame frame = parse_frame(capture.frame, options_.points[point].trunk != kNoVlan);
  if (frame.encrypted || frame.redirect) look_for_blind_spot(point, frame);
  switch (frame.kind) {
    case FrameKind::kMalformed:
      ++counters_[Count::kMalformed];
      break;
    case FrameKind::kNotIp:
      ++counters_[Count::kNotIp];
      break;
    case FrameKind::kUntagged:
      if (frame.headers.protocol == kUdp) return handler(point, frame, capture);
      ++counters_[Count::kForeign];
      break;
    case FrameKind::kGroupQuery:
      ++counters_[Count::kNeighbour];
      if (announce_at_ != Time::max()) announce_at_ = std::min(announce_at_, medium_.now() + kTick);
      break;
    case FrameKind::kSolicitation:
    case FrameKind::kAdvertisement:
      ++counters_[Count::kNeighbour];
      meet_neighbour(point, frame);
      break;
    default:
      handler(point, frame, capture);
  }
}

void Station::look_at_other_vlan(const Capture& capture, std::int16_t vlan) {
  const ParsedFrame frame = parse_frame(capture.frame);
  const bool asks = frame.kind == FrameKind::kSolicitation && sender_.need_for &&
                    sender_.need_for(frame.subject) == Need::kDestination;
  const bool copy = (frame.kind == FrameKind::kTagged || frame.kind == FrameKind::kSyn) &&
                    sender_.is_probe && sender_.is_probe(frame);
  const auto point = std::ranges::find(options_.points, capture.interface, &Point::interface);
  if (!(asks || copy) || point == options_.points.end() || point->tap) return;
  blind_spots_.insert(fmt::format(
      "Probes leave on {}, which no port has; add one",
      vlan == kNoVlan ? "the untagged side of a trunk" : fmt::format("VLAN {} of a trunk", vlan)));
}

void Station::look_for_blind_spot(PointId port, const ParsedFrame& frame) {
  const Point& point = options_.points[port];
  if (point.tap || frame.headers.eth_dst != point.mac) return;
  if (frame.encrypted) {
    blind_spots_.insert("The target sends encrypted packets, in which probes cannot be seen");
  } else if (sender_.need_for && sender_.need_for(frame.quoted.dst) == Need::kDestination) {
    neighbours_.on_redirect(port, frame);
  }
}

Counters Station::all_counters() const {
  Counters all = counters_;
  all[Count::kUnsent] = medium_.mishaps().unsent;
  all[Count::kOverflowed] = medium_.mishaps().overflowed;
  return all;
}

}  // namespace nkprobe::probes
