#include "probes/station.hpp"

#include <fmt/core.h>

#include "probes/errors.hpp"

namespace nkprobe::probes {
namespace {

constexpr Duration kTick = std::chrono::milliseconds(50);
constexpr int kSolicitations = 12;

}  // namespace

Station::Station(Medium& medium, StationOptions options)
    : medium_(medium),
      options_(std::move(options)),
      builder_(options_.contact),
      pacer_(options_.rate, medium.now()),
      gateway_macs_(options_.points.size()),
      started_(medium.now()),
      last_tick_(started_) {
  for (PointId id = 0; id < options_.points.size(); ++id) {
    points_by_link_.try_emplace({options_.points[id].interface, options_.points[id].trunk}, id);
  }
}

Identity Station::identity(PointId port) const {
  const Point& point = options_.points[port];
  return {point.mac, point.address.value_or(0), options_.ipv6, point.trunk, point.gateway_vlan};
}

void Station::resolve_gateways(Duration patience) {
  const Handler ignore = [&](auto&&...) { ++counters_[Count::kForeign]; };
  std::vector<PointId> missing;
  for (PointId port = 0; port < options_.points.size(); ++port) {
    if (options_.points[port].gateway) missing.push_back(port);
  }
  for (int attempt = 0; attempt < kSolicitations && !missing.empty(); ++attempt) {
    for (const PointId port : missing) {
      while (pacer_.allowance(medium_.now()) == 0) receive(pacer_.ready_at(1), ignore);
      FrameBatch frame;
      build_solicitation(identity(port), options_.points[port].gateway.value_or(0), frame);
      send_unqueued(port, frame);
    }
    const Time until = medium_.now() + patience / kSolicitations;
    do {
      receive(until, ignore);
      std::erase_if(missing, [&](PointId port) { return gateway_macs_[port].has_value(); });
    } while (!missing.empty() && medium_.now() < until);
  }
  if (missing.empty()) return;
  const Point& point = options_.points[missing.front()];
  throw SetupError(fmt::format(
      "{}: the gateway {} does not answer {}; check its address and the cabling, give the port an "
      "`address` on the gateway's subnet, or set `dst_mac` instead",
      point.label, format_address(point.gateway.value_or(0), options_.ipv6),
      options_.ipv6 ? "neighbour discovery" : "ARP"));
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

Bytes Station::queue(PointId port, const Headers& headers, Tag tag) {
  const Point& point = options_.points[port];
  if (point.interface != queued_interface_) flush();
  queued_interface_ = point.interface;
  builder_.build(headers, tag, point.trunk, queued_);
  return queued_[queued_.size() - 1];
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
  medium_.send(options_.points[port].interface, frames);
  pacer_.spend(frames.size(), medium_.now());
}

void Station::receive(Time until, const Handler& handler) {
  check_limits();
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
    return;
  }
  const PointId point = found->second;
  const ParsedFrame frame = parse_frame(capture.frame, options_.points[point].trunk != kNoVlan);
  switch (frame.kind) {
    case FrameKind::kMalformed:
      ++counters_[Count::kMalformed];
      break;
    case FrameKind::kNotIp:
      ++counters_[Count::kNotIp];
      break;
    case FrameKind::kUntagged:
      ++counters_[Count::kForeign];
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

void Station::meet_neighbour(PointId port, const ParsedFrame& frame) {
  const Point& point = options_.points[port];
  if (point.tap || frame.headers.ipv6 != options_.ipv6) return;
  if (frame.kind == FrameKind::kAdvertisement) {
    if (frame.subject == point.gateway && !gateway_macs_[port]) {
      gateway_macs_[port] = frame.subject_mac;
    }
    return;
  }
  const bool ours = frame.subject == point.address ||
                    (options_.ipv6 && frame.subject == link_local_address(point.mac));
  if (!ours || frame.headers.src == frame.subject) return;
  FrameBatch answer;
  build_advertisement(identity(port), frame, answer);
  send_unqueued(port, answer);
  last_answered_ = medium_.now();
}

Counters Station::all_counters() const {
  Counters all = counters_;
  all[Count::kUnsent] = medium_.mishaps().unsent;
  all[Count::kOverflowed] = medium_.mishaps().overflowed;
  return all;
}

}  // namespace nkprobe::probes
