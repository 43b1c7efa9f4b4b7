#include "probes/neighbour_watch.hpp"

#include <algorithm>

#include "probes/neighbours.hpp"

namespace nkprobe::probes {
namespace {

constexpr std::size_t kTellingCoincidences = 8;

bool is_listed(const Point& point, Address address) {
  return std::ranges::any_of(point.neighbours, [&](const auto& range) {
    return range.first <= address && address <= range.second;
  });
}

// A gateway of VRRP or HSRP asks from an address and a MAC of the router's own.
bool is_virtual_router(Mac mac) {
  const Mac group = mac >> 8U;
  return group == 0x00'00'5e'00'01 || group == 0x00'00'5e'00'02 || group == 0x00'00'0c'07'ac ||
         mac >> 12U == 0x0'00'00'c9'ff;
}

}  // namespace

NeighbourWatch::NeighbourWatch(std::vector<Point> points)
    : points_(std::move(points)), latest_target_(points_.size()) {
  for (PointId port = 0; port < points_.size(); ++port) {
    const Point& point = points_[port];
    routed_ = routed_ || point.gateway || point.target_mac || !point.neighbours.empty();
    if (point.target_mac) note_target(port, *point.target_mac);
  }
}

bool NeighbourWatch::is_target(PointId port, const ParsedFrame& frame, Need need) {
  const Point& point = points_[port];
  const std::pair asker(port, frame.headers.eth_src);
  if (!routed_) {
    // Real hosts behind the ports answer probes, and so ask for each other.
    const bool among_hosts = std::ranges::any_of(points_, [&](const Point& host) {
      return host.mac == asker.second || host.address == frame.headers.src ||
             host.address == frame.subject;
    });
    return !among_hosts && need == Need::kDestination && frame.wrappers == 0;
  }
  if (frame.headers.src == point.gateway || target_macs_.contains(asker)) return true;
  if (latest_target_[port] == 0 && !point.gateway) return true;  // Nothing tells it from a host.
  if (need != Need::kDestination || !is_virtual_router(latest_target_[port])) return false;
  absl::flat_hash_set<Address>& subjects = coincidences_[asker];
  subjects.insert(frame.subject);
  if (subjects.size() >= kTellingCoincidences) target_macs_.insert(asker);
  return true;
}

NeighbourWatch::Response NeighbourWatch::on_solicitation(PointId port, const ParsedFrame& frame,
                                                         Need need, Time now) {
  const Point& point = points_[port];
  const Headers& asker = frame.headers;
  const bool checks_duplicates = asker.src == 0 || asker.src == frame.subject;
  const bool to_all = (asker.eth_dst >> 40U & 1U) != 0;
  if (checks_duplicates || frame.subject == point.gateway ||
      !(to_all || asker.eth_dst == point.mac) || !is_target(port, frame, need)) {
    return {};
  }
  const Key key(port, frame.subject);
  const auto [known, added] = asked_.try_emplace(key, Asked{.next_hop = need == Need::kNextHop});
  const bool first = added || now - known->second.entered > kEntryLife;
  if (first) {
    known->second.entered = now;
    entries_.push_back(now);
  }
  if (frame.wrappers == 0 && is_listed(point, frame.subject)) return {true, first && to_all};
  // The target repeats a request for some seconds, long after the probe that caused it.
  UnansweredNeighbour& neighbour =
      unanswered_.try_emplace(key, UnansweredNeighbour{port, frame.subject, need}).first->second;
  if (first) neighbour.need = std::max(neighbour.need, need);
  last_unanswered_ = now;
  return {};
}

void NeighbourWatch::on_advertisement(PointId port, const ParsedFrame& frame) {
  const Key key(port, frame.subject);
  const auto known = asked_.find(key);
  if (known == asked_.end() || !known->second.next_hop || frame.subject_mac == points_[port].mac)
    return;
  unanswered_.try_emplace(key, UnansweredNeighbour{port, frame.subject, Need::kNextHop, true});
}

void NeighbourWatch::on_redirect(PointId port, const ParsedFrame& frame) {
  const Point& point = points_[port];
  if (frame.subject == point.address || frame.subject == link_local_address(point.mac) ||
      is_listed(point, frame.subject))
    return;
  const Need need = frame.subject == frame.quoted.dst ? Need::kDestination : Need::kNextHop;
  unanswered_.try_emplace({port, frame.subject}, UnansweredNeighbour{port, frame.subject, need});
}

std::size_t NeighbourWatch::entries(Time now) {
  while (!entries_.empty() && now - entries_.front() >= kEntryLife) entries_.pop_front();
  return entries_.size();
}

std::vector<UnansweredNeighbour> NeighbourWatch::unanswered() const {
  std::vector<UnansweredNeighbour> all;
  all.reserve(unanswered_.size());
  for (const auto& [key, neighbour] : unanswered_) all.push_back(neighbour);
  return all;
}

}  // namespace nkprobe::probes
