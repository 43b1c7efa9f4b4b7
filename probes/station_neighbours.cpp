// The station as a host on each link: gateways, the target's solicitations, and announcements.
#include <fmt/core.h>

#include <algorithm>

#include "probes/errors.hpp"
#include "probes/station.hpp"

namespace nkprobe::probes {
namespace {

constexpr int kSolicitations = 12;
constexpr Duration kAnnounceEvery =
    std::chrono::seconds(15);  // Switches forget after 60 s or more.
constexpr Duration kSwitchesLearn = std::chrono::milliseconds(60);
constexpr Address kLargestJoinedRange = 256;
constexpr std::size_t kMostUnanswered = 4096;

// Those whose solicitations a snooping switch must pass to the port, if they are few enough to
// list.
std::vector<Address> joined_addresses(const Point& point) {
  std::vector<Address> addresses{link_local_address(point.mac)};
  if (point.address) addresses.push_back(*point.address);
  for (const auto& [first, last] : point.neighbours) {
    if (last - first >= kLargestJoinedRange || addresses.size() > 2 * kLargestJoinedRange) continue;
    for (Address offset = 0; offset <= last - first; ++offset) addresses.push_back(first + offset);
  }
  return addresses;
}

}  // namespace

Identity Station::identity(PointId port) const {
  const Point& point = options_.points[port];
  return {point.mac, point.address.value_or(0), options_.ipv6, point.trunk, point.gateway_vlan};
}

void Station::resolve_gateways(Duration patience) {
  const Handler ignore = [&](auto&&...) { ++counters_[Count::kForeign]; };
  // A switch with a controller learns from the first round only after it has flooded it.
  for (int round = 0; round < 2; ++round) {
    plan_announcements();
    if (announcements_.empty()) break;
    while (!announcements_.empty()) receive(pacer_.ready_at(1), ignore);
    const Time learned = medium_.now() + kSwitchesLearn;
    while (medium_.now() < learned) receive(learned, ignore);
  }
  std::vector<PointId> missing;
  for (PointId port = 0; port < options_.points.size(); ++port) {
    if (options_.points[port].gateway && !options_.points[port].target_mac) missing.push_back(port);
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
  if (missing.empty()) {
    // A router that is still asking on behalf of an earlier run holds new packets without a word.
    const bool answers = std::ranges::any_of(
        options_.points, [](const Point& point) { return !point.neighbours.empty(); });
    const Time asked = started_ + NeighbourWatch::kBetweenSolicitations;
    while (answers && medium_.now() < asked) receive(asked, ignore);
    return;
  }
  const Point& point = options_.points[missing.front()];
  throw SetupError(fmt::format(
      "{}: the gateway {} does not answer {}; check its address and the cabling, give the port an "
      "`address` on the gateway's subnet, or set `dst_mac` instead",
      point.label, format_address(point.gateway.value_or(0), options_.ipv6),
      options_.ipv6 ? "neighbour discovery" : "ARP"));
}

void Station::plan_announcements() {
  for (PointId port = 0; port < options_.points.size(); ++port) {
    const Point& point = options_.points[port];
    const auto frame = [&]() -> FrameBatch& {
      return announcements_.emplace_back(port, FrameBatch()).second;
    };
    if (point.announced) build_announcement(identity(port), frame());
    if (!options_.ipv6 || (!point.address && point.neighbours.empty())) continue;
    const std::vector<Address> addresses = joined_addresses(point);
    for (std::size_t at = 0; at < addresses.size(); at += kGroupsInReport) {
      build_group_report(
          identity(port),
          std::span(addresses).subspan(at, std::min(kGroupsInReport, addresses.size() - at)),
          frame());
    }
    if (!point.neighbours.empty()) build_router_port_request(identity(port), frame());
  }
  announce_at_ = announcements_.empty() ? Time::max() : medium_.now() + kAnnounceEvery;
}

void Station::announce() {
  if (announce_at_ == Time::max()) return;
  if (announcements_.empty() && medium_.now() >= announce_at_) plan_announcements();
  while (!announcements_.empty() && pacer_.allowance(medium_.now()) > 0) {
    send_unqueued(announcements_.front().first, announcements_.front().second);
    announcements_.pop_front();
  }
}

void Station::meet_neighbour(PointId port, const ParsedFrame& frame) {
  const Point& point = options_.points[port];
  // An IPv4 route may have a link-local IPv6 next hop (RFC 8950).
  const bool either_family = frame.kind == FrameKind::kSolicitation && frame.headers.ipv6 &&
                             is_link_local(frame.subject, true);
  if (point.tap || (frame.headers.ipv6 != options_.ipv6 && !either_family)) return;
  if (frame.kind == FrameKind::kSolicitation) return answer_solicitation(port, frame);
  if (frame.wrappers != 0) return;
  neighbours_.on_advertisement(port, frame);
  if (frame.subject == point.gateway && !gateway_macs_[port]) {
    gateway_macs_[port] = frame.subject_mac;
    neighbours_.note_target(port, frame.subject_mac);
  }
}

void Station::answer_solicitation(PointId port, const ParsedFrame& frame) {
  const Point& point = options_.points[port];
  const bool own = frame.subject == point.address ||
                   (frame.headers.ipv6 && frame.subject == link_local_address(point.mac));
  // The host's own kernel answers for its addresses, and we do not see what it sends.
  const bool untagged = point.trunk == kNoVlan && frame.headers.vlan == kNoVlan;
  if (!own && untagged &&
      std::ranges::count(medium_.info(point.interface).addresses, frame.subject) > 0)
    return;
  const Need need = !own && sender_.need_for ? sender_.need_for(frame.subject) : Need::kNextHop;
  const NeighbourWatch::Response response =
      own ? NeighbourWatch::Response{frame.headers.src != frame.subject}
          : neighbours_.on_solicitation(port, frame, need, medium_.now());
  if (neighbours_.unanswered_count() > kMostUnanswered) {
    throw Stopped(fmt::format(
        "{}: the target has asked in vain for {} and over {} other addresses; give the port "
        "`neighbours`, so that nkprobe answers for them",
        point.label, format_address(frame.subject, frame.headers.ipv6), kMostUnanswered - 1));
  }
  if (!response.answer) return;
  FrameBatch frames;
  build_advertisement(identity(port), frame, frames);
  // A machine that has the address would take the packets, where they cannot be seen.
  if (response.first && need == Need::kNextHop && frame.headers.ipv6 == options_.ipv6)
    build_solicitation(identity(port), frame.subject, frames);
  send_unqueued(port, frames);
  last_answered_ = medium_.now();
  if (response.first && sender_.on_resolved) sender_.on_resolved(frame.subject);
}

}  // namespace nkprobe::probes
