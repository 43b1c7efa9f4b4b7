// The tracer's TTL steps.
#include "probes/tracer.hpp"

#include <algorithm>

namespace nkprobe::probes {
namespace {

constexpr std::size_t kSilentRouters = 3;  // In a row, before a path is taken to have ended.
// Of the probes that vanish after one router, these first ones look for routers all the way to
// max_ttl, and then one in so many.
constexpr std::size_t kFirstDeepLooks = 8;
constexpr std::size_t kDeepLookEvery = 64;
constexpr std::size_t kIcmpBurst = 24;

Probe with_ttl(Probe probe, std::size_t ttl) {
  if (ttl != 0) probe.headers.ttl = static_cast<std::uint8_t>(ttl);
  return probe;
}

}  // namespace

Tracer::Tracer(Prober& prober, Station& station, int max_ttl, OtherPorts other_ports)
    : prober_(prober),
      station_(station),
      max_ttl_(static_cast<std::size_t>(max_ttl)),
      other_ports_(std::move(other_ports)) {}

std::vector<Route> Tracer::trace(std::span<const Probe> probes) {
  std::vector<Walk> walks = start(probes);
  follow(walks);
  hear_limited_hosts(walks);
  try_other_ports(walks);
  std::vector<Route> routes;
  routes.reserve(walks.size());
  for (Walk& walk : walks) {
    std::span<const Replies> others;
    if (const std::optional<Answerer> who = answerer_of(walk.replies)) {
      const Background& background = compared_[*who];
      others = background.other_ports;
      walk.replies.suspect = background.suspect;
    }
    const Route& route = routes.emplace_back(read_route(walk.replies, others, max_ttl_));
    met_long_paths_ = met_long_paths_ || route.too_long;
  }
  return routes;
}

Tracer::Place Tracer::place_of(const Replies& replies) {
  if (replies.hops.empty()) return {replies.probe.port, 0};
  const Address last = replies.hops.back().value_or(Sighting{}).from;
  return {replies.probe.port, last == replies.probe.headers.dst ? 0 : last};
}

// Sends each probe with its full TTL.
std::vector<Tracer::Walk> Tracer::start(std::span<const Probe> probes) {
  std::vector<Walk> walks;
  std::vector<Step> steps;
  walks.reserve(probes.size());
  steps.reserve(probes.size());
  for (const Probe& probe : probes) {
    steps.push_back({&walks.emplace_back(Walk{{probe}, std::vector<int>(max_ttl_ + 2)}), 0});
  }
  if (!steps.empty()) take(steps, walks);
  return walks;
}

void Tracer::follow(std::span<Walk> walks) {
  for (std::vector<Step> steps;; steps.clear()) {
    for (Walk& walk : walks) {
      if (walk.done || recall(walk)) continue;
      const std::size_t before = steps.size();
      list_steps(walk, steps);
      if (steps.size() == before) finish(walk);
      if (limited_ && !steps.empty()) break;
    }
    if (steps.empty()) {
      if (measure_silence(walks)) continue;
      return;
    }
    if (std::exchange(rest_, false) || limited_) {
      prober_.idle(station_.last_sent() + kIcmpRecovery);
    }
    take(steps, walks);
  }
}

bool Tracer::recall(Walk& walk) const {
  const auto known = remembered_.find(walk.replies.probe);
  if (known == remembered_.end()) return false;
  const auto alike = [](const Sighting& a, const Sighting& b) {
    return a.point == b.point && a.headers == b.headers;
  };
  const Replies& before = known->second;
  const Replies& now = walk.replies;
  // A limit can take an ICMP error away, but no other answer.
  const auto answer = [](const Replies& replies) {
    const bool has = replies.reply && replies.reply->kind == SightingKind::kAnswer;
    return has && replies.exits.empty() ? replies.reply->reply : ReplyKind::kNone;
  };
  walk.done = walk.recalled = std::ranges::is_permutation(before.exits, now.exits, alike) &&
                              answer(before) == answer(now) && (before.ended() || !now.ended());
  if (walk.done) walk.replies = before;
  return walk.done;
}

// The highest TTL that is worth sending.
std::size_t Tracer::horizon(Walk& walk) {
  const Replies& replies = walk.replies;
  if (!replies.ended()) return horizon_of_silence(walk);
  if (replies.end_ttl != 0) return replies.end_ttl - 1;
  const std::size_t heard = replies.hops.size();
  const std::size_t most = max_ttl_ + 1;
  const bool quotes = replies.exits.empty() && replies.fall;
  const int guess =
      replies.fall.value_or(replies.reply ? replies.distance(*replies.reply).value_or(0) : 0);
  const bool likely = guess >= 0 && static_cast<std::size_t>(guess) < most;
  const std::size_t routers = likely ? static_cast<std::size_t>(guess) : 0;
  // An ICMP error may be limited, so the step that gets to the end is sent only if it must be.
  const bool refused = !replies.has_hosts_error() && replies.fall == static_cast<int>(heard);
  if (quotes && routers >= heard && likely &&
      (replies.is_measured() || refused || (routers > 0 && walk.attempts[routers] == 0))) {
    return routers;
  }
  const std::size_t next = std::min(most, std::max(routers, heard) + 1);
  if (walk.attempts[next] == 0) return next;
  return quotes ? std::min(most, std::max(next, heard + kSilentRouters)) : most;
}

std::size_t Tracer::horizon_of_silence(Walk& walk) {
  const Replies& replies = walk.replies;
  const std::size_t heard = replies.hops.size();
  if (replies.circles()) return heard;
  Beyond& beyond = beyond_[place_of(replies)];
  const std::size_t near =
      std::min(max_ttl_, heard + std::max(kSilentRouters, beyond.silent_routers + 1));
  if (!walk.deep && walk.attempts[near] > 0) {
    const std::size_t number = beyond.vanished++;
    walk.deep = replies.expiry || number < kFirstDeepLooks || number % kDeepLookEvery == 0;
  }
  return walk.deep.value_or(false) ? max_ttl_ : near;
}

void Tracer::list_steps(Walk& walk, std::vector<Step>& steps) {
  const Replies& replies = walk.replies;
  const std::size_t heard = replies.hops.size();
  const std::size_t last = std::min<std::size_t>(horizon(walk), replies.probe.headers.ttl);
  const int patience = lossy_ && !limited_ ? 8 : 2;
  // The destination's answer may be limited too.
  if (limited_ && !replies.ended() && !replies.expiry && walk.attempts[0] < 1) {
    steps.push_back({&walk, 0});
  }
  for (std::size_t ttl = 1; ttl <= last; ++ttl) {
    if ((ttl <= heard && replies.hops[ttl - 1]) || (ttl > max_ttl_ && !replies.ended())) continue;
    const bool counted = replies.end_ttl != 0 || static_cast<int>(ttl) <= replies.fall.value_or(0);
    const bool gap = ttl <= heard || (replies.ended() && counted);
    const int wanted = gap ? patience : ttl == heard + 1 ? 2 : 1;
    if (walk.attempts[ttl] >= wanted) continue;
    // A router that an earlier run has exhausted looks silent until it has had a pause.
    if (walk.attempts[ttl] > 0 && rested_.emplace(replies.probe.port, gap ? ttl : 0).second) {
      rest_ = true;
    }
    steps.push_back({&walk, ttl});
  }
}

void Tracer::take(std::span<const Step> steps, std::span<Walk> walks) {
  std::vector<Probe> probes;
  probes.reserve(steps.size());
  for (const Step& step : steps) probes.push_back(with_ttl(step.walk->replies.probe, step.ttl));
  bool retry_answered = false;
  prober_.run(probes, [&](const TrialResult& result) {
    const Step& step = steps[result.index];
    step.walk->replies.endless = step.walk->replies.endless || result.endless;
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
      std::ranges::fill(walk.attempts, 0);
      walk.done = false;
    }
  }
}

// Returns whether anything answered the step, but for an unreachable, which tells nothing of loss.
bool Tracer::note(const Step& step, std::span<const Sighting> sightings) {
  Replies& replies = step.walk->replies;
  const Address destination = replies.probe.headers.dst;
  // The step after the last router only tells whether the path hides more.
  if (step.ttl <= max_ttl_ || sightings.empty() ||
      sightings.front().kind != SightingKind::kTimeExceeded) {
    replies.note(step.ttl, sightings);
  }
  bool heard = false;
  for (const Sighting& sighting : sightings) {
    if (sighting.kind == SightingKind::kUnreachable) {
      if (!generous_hosts_.contains(destination)) last_host_error_ = station_.medium().now();
      continue;
    }
    heard = true;
    if (sighting.kind != SightingKind::kTimeExceeded || step.ttl == 0) continue;
    const Address router = sighting.from == destination ? 0 : sighting.from;
    if (tested_.emplace(router, sighting.reply_ttl).second) {
      canaries_.push_back(with_ttl(replies.probe, step.ttl));
    }
  }
  return heard;
}

// Notes the runs of silent routers. If one is longer than any known there, the probes that vanished
// have not looked far enough, and it returns true.
bool Tracer::measure_silence(std::span<Walk> walks) {
  bool longer = false;
  for (const Walk& walk : walks) {
    const Replies& replies = walk.replies;
    Address last = 0;
    std::size_t run = 0;
    for (const std::optional<Sighting>& hop : replies.hops) {
      if (!hop) {
        ++run;
        continue;
      }
      if (run >= kSilentRouters) {
        std::size_t& known = beyond_[{replies.probe.port, last}].silent_routers;
        longer = longer || run > known;
        known = std::max(known, run);
      }
      last = hop->from == replies.probe.headers.dst ? 0 : hop->from;
      run = 0;
    }
  }
  for (Walk& walk : walks) {
    if (!longer || walk.replies.ended()) continue;
    walk.done = false;
    remembered_.erase(walk.replies.probe);
  }
  return longer;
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
  walk.done = true;
  const Replies& replies = walk.replies;
  if (replies.has_hosts_error()) note_host(walk);
  if (replies.shows_hidden_hops()) beyond_[place_of(replies)].hides_hops = true;
  const bool scarce = replies.reply && limited_hosts_.contains(replies.probe.headers.dst);
  if (limited_ || scarce) remembered_[replies.probe] = replies;
}

}  // namespace nkprobe::probes
