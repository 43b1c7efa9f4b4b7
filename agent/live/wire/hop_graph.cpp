#include "agent/live/wire/hop_graph.hpp"

#include <algorithm>
#include <tuple>

#include "agent/live/wire/framing.hpp"
#include "agent/model/frame_fields.hpp"

namespace nkprobe {
namespace {

using probes::PointId;
using probes::Sighting;
using probes::SightingKind;

bool is_tap(const Config& config, PointId point) { return point >= config.ports.size(); }

int differences(const probes::Headers& a, const probes::Headers& b) {
  return static_cast<int>(std::ranges::count_if(kFrameHeaders, [&](Header header) {
    return has_header(b, header) && header_value(a, header) != header_value(b, header);
  }));
}

class HopGraphBuilder {
 public:
  HopGraphBuilder(const Config& config, const Feeders& feeders, const probes::Probe& probe)
      : config_(config), feeders_(feeders) {
    graph_.stops.push_back({probe.port, probe.headers});
    arrivals_.push_back(0);
  }

  HopGraph trace(std::vector<const Sighting*> waiting) {
    while (!waiting.empty()) {
      // Another host's stamps are rough, so a sighting may have to wait for its parent's.
      auto next = std::ranges::find_if(waiting, [&](const Sighting* sighting) {
        const auto feeds = [&](PointId point) { return may_feed(point, sighting->point); };
        return std::ranges::any_of(arrivals_, [&](auto i) { return feeds(stop(i).point); }) ||
               std::ranges::none_of(waiting, [&](const Sighting* other) {
                 return other != sighting && is_tap(config_, other->point) && feeds(other->point);
               });
      });
      if (next == waiting.end()) next = waiting.begin();
      add(**next);
      waiting.erase(next);
    }
    return std::move(graph_);
  }

 private:
  Arrival& stop(std::size_t index) { return graph_.stops[index]; }

  bool may_feed(PointId earlier, PointId later) const {
    const std::set<Value>& switches = feeders_.of(later);
    return switches.empty() || switches.contains(attachment_at(config_, earlier).sw);
  }

  // Higher is likelier to be the sighting's parent.
  auto likelihood(std::size_t index, const Sighting& sighting) {
    const Arrival& parent = stop(index);
    const int aged = parent.headers.ttl - sighting.headers.ttl;
    const bool sent_there = std::ranges::any_of(
        parent.next, [&](std::size_t child) { return stop(child).point == sighting.point; });
    // A TTL that fell further shows routers with no tap, and the nearest stop before them counts.
    const bool adjacent = may_feed(parent.point, sighting.point) && aged <= 1;
    const int nearness = aged < 0 ? -256 : adjacent ? aged : -aged;
    // In a tunnel only the outer TTL falls, and at its end a switch may be seen to take the packet
    // twice.
    const bool same_switch =
        attachment_at(config_, parent.point).sw == attachment_at(config_, sighting.point).sw;
    const bool unwrapped =
        same_switch && sighting.outer_ttl == 0 && is_tap(config_, sighting.point);
    const bool tunnelled = parent.outer_ttl != 0 && aged == 0 && parent.next.empty() &&
                           (unwrapped || (adjacent && sighting.outer_ttl < parent.outer_ttl));
    return std::tuple(tunnelled, adjacent, nearness, !sent_there,
                      -differences(parent.headers, sighting.headers), parent.next.empty());
  }

  void add(const Sighting& sighting) {
    std::size_t index = 1;
    const auto is_same = [&](const Arrival& known) {
      return known.point == sighting.point && known.headers == sighting.headers &&
             known.outer_ttl == sighting.outer_ttl;
    };
    while (index < graph_.stops.size() && !is_same(stop(index))) ++index;
    const bool again = index < graph_.stops.size();

    std::size_t parent = 0;
    bool tied = false;
    for (const std::size_t candidate : arrivals_) {
      if (candidate == 0 || candidate == index) continue;
      const auto order = likelihood(candidate, sighting) <=> likelihood(parent, sighting);
      if (order >= 0) std::tie(parent, tied) = std::pair(candidate, order == 0);
    }
    // Where the feeder is not known for sure, a second sighting can only be a duplicate.
    const bool sure =
        feeders_.of(sighting.point).size() == 1 && may_feed(stop(parent).point, sighting.point);
    if (again && !sure) return;
    graph_.guessed = graph_.guessed || tied || !feeders_.is_certain(sighting.point);
    if (!again) {
      graph_.stops.push_back({sighting.point, sighting.headers, {}, sighting.outer_ttl});
      if (is_tap(config_, sighting.point)) arrivals_.push_back(index);
    }
    std::vector<std::size_t>& next = stop(parent).next;
    if (std::ranges::find(next, index) == next.end()) next.push_back(index);
  }

  const Config& config_;
  const Feeders& feeders_;
  HopGraph graph_;
  std::vector<std::size_t> arrivals_;  // The stops inside the target, in order of time.
};

}  // namespace

Feeders::Feeders(const Config& config) : config_(config) {
  for (const Port& port : config.ports) candidates_.push_back({port.sw});
  for (const Tap& tap : config.taps) {
    candidates_.push_back(tap.from ? std::set{*tap.from} : std::set<Value>{});
  }
  for (const std::set<Value>& switches : candidates_) settled_.push_back(!switches.empty());
  certain_ = settled_;
}

void Feeders::learn_from_departures(std::span<const Sighting> sightings) {
  for (std::size_t i = 0; i < sightings.size(); ++i) {
    const Sighting& arrival = sightings[i];
    if (arrival.kind != SightingKind::kCopy || settled_[arrival.point]) continue;
    settled_[arrival.point] = true;
    if (i == 0 || sightings[i - 1].kind != SightingKind::kDeparture) continue;
    probes::Headers left = sightings[i - 1].headers;
    left.vlan = arrival.headers.vlan;  // A departing frame's tag may be left to the hardware.
    if (left != arrival.headers) continue;
    candidates_[arrival.point] = {attachment_at(config_, sightings[i - 1].point).sw};
    certain_[arrival.point] = true;
  }
}

bool Feeders::narrow(PointId origin, std::span<const Sighting> sightings) {
  std::set<Value> visited{config_.ports[origin].sw};
  for (const Sighting& sighting : sightings) {
    if (is_tap(config_, sighting.point)) visited.insert(attachment_at(config_, sighting.point).sw);
  }
  bool narrowed = false;
  for (const Sighting& sighting : sightings) {
    std::set<Value>& known = candidates_[sighting.point];
    if (known.size() == 1) continue;
    std::set<Value> rest;
    for (const Value sw : visited) {
      const bool own = sw == attachment_at(config_, sighting.point).sw;
      if (!own && (known.empty() || known.contains(sw))) rest.insert(sw);
    }
    if (rest.empty() || rest == known) continue;
    known = std::move(rest);
    narrowed = true;
  }
  return narrowed;
}

HopGraph build_hop_graph(const Config& config, const Feeders& feeders, const probes::Probe& probe,
                         std::span<const Sighting> sightings) {
  std::vector<const Sighting*> copies;
  for (const Sighting& sighting : sightings) {
    if (sighting.kind == SightingKind::kCopy) copies.push_back(&sighting);
  }
  return HopGraphBuilder(config, feeders, probe).trace(std::move(copies));
}

}  // namespace nkprobe
