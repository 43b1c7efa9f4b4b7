#include "probes/tracer.hpp"

#include <algorithm>

namespace nkprobe::probes {
namespace {

constexpr std::size_t kSilentRouters = 3;  // In a row, before a path is taken to have ended.
constexpr Duration kIcmpRecovery = std::chrono::milliseconds(1050);
constexpr std::size_t kIcmpBurst = 24;
constexpr std::size_t kMostHostsTested = 4;

bool same_hop(const Sighting& a, const Sighting& b) {
  Headers aged = b.headers;
  aged.ttl = a.headers.ttl;
  aged.eth_src = a.headers.eth_src;
  aged.eth_dst = a.headers.eth_dst;
  return a.from == b.from && a.headers == aged;
}

std::ptrdiff_t most_visits(const Route& route) {
  std::ptrdiff_t most = 0;
  for (const std::optional<Sighting>& hop : route.hops) {
    if (!hop) continue;
    most = std::max(most, std::count_if(route.hops.begin(), route.hops.end(),
                                        [&](const auto& it) { return it && same_hop(*hop, *it); }));
  }
  return most;
}

// Routers limit their unreachables apart from other ICMP, so those would come and go.
bool from_destination(const Sighting& sighting) {
  return sighting.kind == SightingKind::kAnswer ||
         (sighting.kind == SightingKind::kUnreachable && sighting.from == sighting.headers.dst);
}

Probe with_ttl(Probe probe, std::size_t ttl) {
  if (ttl != 0) probe.headers.ttl = static_cast<std::uint8_t>(ttl);
  return probe;
}

}  // namespace

Tracer::Tracer(Prober& prober, Station& station, int max_ttl)
    : prober_(prober), station_(station), max_ttl_(static_cast<std::size_t>(max_ttl)) {}

std::vector<Route> Tracer::trace(std::span<const Probe> probes) {
  std::vector<Walk> walks;
  std::vector<Step> steps;
  walks.reserve(probes.size());
  for (const Probe& probe : probes) {
    steps.push_back({&walks.emplace_back(Walk{probe, {}, std::vector<int>(max_ttl_ + 1)}), 0});
  }
  while (!steps.empty()) {
    take(steps, walks);
    steps.clear();
    for (Walk& walk : walks) {
      if (walk.done || recall(walk)) continue;
      const std::size_t before = steps.size();
      list_steps(walk, steps);
      if (steps.size() == before) finish(walk);
      if (limited_ && !steps.empty()) break;
    }
    if (!steps.empty() && (std::exchange(rest_, false) || limited_)) {
      prober_.idle(station_.last_sent() + kIcmpRecovery);
    }
  }
  std::vector<Route> routes;
  routes.reserve(walks.size());
  for (Walk& walk : walks) routes.push_back(std::move(walk.route));
  return routes;
}

bool Tracer::recall(Walk& walk) const {
  const auto known = remembered_.find(walk.probe);
  if (known == remembered_.end()) return false;
  const auto alike = [](const Sighting& a, const Sighting& b) {
    return a.point == b.point && a.headers == b.headers;
  };
  const Route& route = known->second;
  walk.done = std::ranges::is_permutation(route.exits, walk.route.exits, alike) &&
              (route.answered || !walk.route.answered);
  if (walk.done) walk.route = route;
  return walk.done;
}

// The highest TTL that is worth sending.
std::size_t Tracer::horizon(Walk& walk) const {
  Route& route = walk.route;
  if (walk.routers) return std::min(*walk.routers, max_ttl_);
  const std::ptrdiff_t visits = most_visits(route);
  route.loops = !route.answered && (route.loops || visits > 2);
  return std::min(max_ttl_, route.hops.size() + (route.loops && visits > 1 ? 0 : kSilentRouters));
}

void Tracer::list_steps(Walk& walk, std::vector<Step>& steps) {
  const Route& route = walk.route;
  const std::size_t last = horizon(walk);
  const bool ended = !route.exits.empty() || route.answered || route.loops;
  const int patience = lossy_ && !limited_ ? 8 : 2;
  // The destination's answer may be limited too.
  if (limited_ && !ended && walk.attempts[0] < 1) steps.push_back({&walk, 0});
  for (std::size_t ttl = 1; ttl <= last; ++ttl) {
    if (ttl <= route.hops.size() && route.hops[ttl - 1]) continue;
    const bool gap = walk.routers || ttl <= route.hops.size();
    const int wanted = gap ? patience : ttl == route.hops.size() + 1 ? 2 : 1;
    if (walk.attempts[ttl] >= wanted) continue;
    // A router that an earlier run has exhausted looks silent until it has had a pause.
    if (walk.attempts[ttl] > 0 && rested_.emplace(walk.probe.port, gap ? ttl : 0).second) {
      rest_ = true;
    }
    steps.push_back({&walk, ttl});
  }
}

void Tracer::take(std::span<const Step> steps, std::span<Walk> walks) {
  std::vector<Probe> probes;
  probes.reserve(steps.size());
  for (const Step& step : steps) probes.push_back(with_ttl(step.walk->probe, step.ttl));
  bool retry_answered = false;
  prober_.run(probes, [&](const TrialResult& result) {
    const Step& step = steps[result.index];
    step.walk->route.endless = step.walk->route.endless || result.endless;
    if (note(step, result.sightings) && step.walk->attempts[step.ttl] > 0) retry_answered = true;
  });
  // While repeats are still being answered, silence may be that of a router that is catching up.
  lossy_ = lossy_ || retry_answered;
  for (const Step& step : steps) {
    int& attempts = step.walk->attempts[step.ttl];
    const bool unpaced = limited_ && steps.front().walk != steps.back().walk;
    if (!unpaced && (attempts == 0 || !retry_answered)) ++attempts;
  }
  for (const Probe& canary : std::exchange(canaries_, {})) {
    if (limited_ || !is_limited(canary)) continue;
    limited_ = true;
    for (Walk& walk : walks) {
      std::fill(walk.attempts.begin(), walk.attempts.end(), 0);
      walk.done = false;
    }
  }
}

// Returns whether anything answered the step.
bool Tracer::note(const Step& step, std::span<const Sighting> sightings) {
  Walk& walk = *step.walk;
  Route& route = walk.route;
  bool heard = false;
  for (const Sighting& sighting : sightings) {
    bool test = false;
    if (sighting.kind == SightingKind::kCopy) {
      const int sent = with_ttl(walk.probe, step.ttl).headers.ttl;
      if (step.ttl != 0 && !route.exits.empty()) continue;
      route.exits.push_back(sighting);
      walk.routers = std::max(0, sent - sighting.headers.ttl);
    } else if (from_destination(sighting)) {
      route.answered = true;
      if (step.ttl != 0) walk.routers = std::min(walk.routers.value_or(max_ttl_), step.ttl - 1);
      test = hosts_tested_++ < kMostHostsTested;
    } else if (sighting.kind != SightingKind::kTimeExceeded) {
      continue;
    } else if (step.ttl == 0) {
      route.loops = true;
    } else {
      route.hops.resize(std::max(route.hops.size(), step.ttl));
      route.hops[step.ttl - 1] = sighting;
      test = true;
    }
    heard = true;
    if (test && tested_.insert(sighting.from).second) {
      canaries_.push_back(with_ttl(walk.probe, step.ttl));
    }
  }
  return heard;
}

// Loss thins a burst evenly, and a limit cuts off its end.
bool Tracer::is_limited(const Probe& canary) {
  const std::vector<Probe> burst(kIcmpBurst, canary);
  std::vector<bool> heard(burst.size());
  prober_.run(burst,
              [&](const TrialResult& result) { heard[result.index] = !result.sightings.empty(); });
  return std::count(heard.begin() + kIcmpBurst / 2, heard.end(), true) <= 1;
}

void Tracer::finish(Walk& walk) {
  Route& route = walk.route;
  walk.done = true;
  if (!route.exits.empty() || route.answered) route.loops = false;
  if (walk.routers) route.hops.resize(std::min(*walk.routers, max_ttl_));
  const bool too_long =
      walk.routers ? *walk.routers > max_ttl_ : route.hops.size() == max_ttl_ && !route.loops;
  met_long_paths_ = met_long_paths_ || too_long;
  if (too_long || (route.answered && !walk.routers)) route.hops.emplace_back();
  if (limited_) remembered_[walk.probe] = route;
}

}  // namespace nkprobe::probes
