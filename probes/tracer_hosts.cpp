// The tracer's dealings with the end of a path: hosts that limit their ICMP, and replies that a
// firewall may have sent in a host's name.
#include <algorithm>

#include "probes/tracer.hpp"

namespace nkprobe::probes {
namespace {

// One machine can answer for many addresses under one limit, so this many hosts behind a router are
// tested on behalf of addresses that have never answered.
constexpr std::size_t kMostHostsTested = 4;
constexpr std::size_t kSmallestQueue = 4;
constexpr std::size_t kLargestQueue = 4096;
constexpr std::size_t kFewestQueues = 4;
constexpr int kMostMutedRounds = 5;  // The pause doubles with each.

}  // namespace

void Tracer::note_host(const Walk& walk) {
  const Probe& probe = walk.replies.probe;
  hosts_[probe.headers.dst].canary = probe;
  std::optional<Probe>& canary = beyond_[place_of(walk.replies)].canary;
  if (!canary || !limited_hosts_.contains(canary->headers.dst)) canary = probe;
}

// The limited host, if any, that could have left this probe unanswered.
std::optional<Address> Tracer::limiter_of(const Walk& walk) {
  const Address destination = walk.replies.probe.headers.dst;
  Beyond& beyond = beyond_[place_of(walk.replies)];
  const bool known = hosts_.contains(destination);
  if (!known && !beyond.canary) return std::nullopt;
  const Address address = known ? destination : beyond.canary.value_or(Probe{}).headers.dst;
  Host& host = hosts_[address];
  if (host.tests_left > 0 && (known || beyond.hosts_tested++ < kMostHostsTested)) {
    --host.tests_left;
    if (is_limited(host.canary)) {
      limited_hosts_.insert(address);
      generous_hosts_.erase(address);
      host.tests_left = 0;
      beyond.canary = host.canary;
      last_host_error_ = station_.medium().now();
    } else {
      generous_hosts_.insert(address);
    }
  }
  return limited_hosts_.contains(address) ? std::optional(address) : std::nullopt;
}

void Tracer::hear_limited_hosts(std::span<Walk> walks) {
  if (limited_) return;  // Every path has had its pause.
  for (const Walk& walk : walks) {
    // A limit that lets a whole burst through shows when only a later step is answered.
    const Replies& replies = walk.replies;
    const Address destination = replies.probe.headers.dst;
    if (replies.has_hosts_error() && replies.is_measured() && replies.end_ttl != 0 &&
        generous_hosts_.erase(destination) > 0) {
      hosts_[destination].tests_left = 1;
    }
  }
  Queues queues;
  for (Walk& walk : walks) {
    if (walk.replies.ended() || walk.replies.expiry || walk.replies.circles()) continue;
    if (const std::optional<Address> host = limiter_of(walk)) queues[*host].push_back(&walk);
  }
  if (queues.empty()) return;
  for (Walk& walk : walks) {
    if (!walk.recalled) finish(walk);  // Remembers the answers of hosts now known to be limited.
  }
  std::size_t most = kFewestQueues;
  for (int muted = 0; !queues.empty() && muted < kMostMutedRounds;) {
    prober_.idle(last_host_error_ + kIcmpRecovery * (1 << muted));
    const std::size_t answering = ask_hosts(queues, most);
    muted = answering == 0 ? muted + 1 : 0;
    most = std::max(kFewestQueues, 2 * answering);
    last_host_error_ = station_.medium().now();
  }
  for (const auto& [host, queue] : queues) {
    for (Walk* walk : queue) walk->replies.muted = true;
  }
  follow(walks);
}

// Sends the start of each queue, and then its host's canary. Silence before the first answer is
// real, since the host had an answer to spare. Returns how many hosts answered.
std::size_t Tracer::ask_hosts(Queues& queues, std::size_t most) {
  std::vector<Probe> probes;
  std::vector<Walk*> owners;
  std::vector<std::pair<Address, std::size_t>> asked;  // Each with the number of its probes.
  for (auto& [address, queue] : queues) {
    if (asked.size() == most) break;
    Host& host = hosts_[address];
    host.window = std::clamp(host.window, kSmallestQueue, kLargestQueue);
    const std::size_t count = std::min(queue.size(), host.window);
    for (Walk* walk : std::span(queue).first(count)) {
      probes.push_back(walk->replies.probe);
      owners.push_back(walk);
    }
    probes.push_back(host.canary);
    owners.push_back(nullptr);
    asked.emplace_back(address, count);
  }
  std::vector<bool> heard(probes.size());
  prober_.run(probes, [&](const TrialResult& result) {
    heard[result.index] = !result.sightings.empty();
    Walk* walk = owners[result.index];
    if (walk == nullptr || result.sightings.empty()) return;
    walk->replies.note(0, result.sightings);
    walk->done = false;
    if (walk->replies.is_measured()) remembered_[walk->replies.probe] = walk->replies;
  });
  std::size_t answering = 0;
  auto next = heard.begin();
  for (const auto& [address, count] : asked) {
    const auto begin = std::exchange(next, next + static_cast<std::ptrdiff_t>(count) + 1);
    const auto silent = static_cast<std::size_t>(std::find(begin, next, true) - begin);
    if (silent > count) continue;
    ++answering;
    const auto answers = static_cast<std::size_t>(std::count(begin, next, true));
    hosts_[address].window = silent == count ? 8 * count : 2 * (silent + answers);
    std::vector<Walk*>& queue = queues[address];
    queue.erase(queue.begin(), queue.begin() + static_cast<std::ptrdiff_t>(silent));
    std::erase_if(queue, [&](Walk* walk) { return !walk->done || recall(*walk); });
    if (queue.empty()) queues.erase(address);
  }
  return answering;
}

std::optional<Tracer::Answerer> Tracer::answerer_of(const Replies& replies) const {
  if (!other_ports_ || !replies.reply || !replies.needs_other_ports()) return std::nullopt;
  const Headers& sent = replies.probe.headers;
  return Answerer{replies.probe.port,      sent.src, sent.dst, sent.protocol, replies.reply->from,
                  replies.reply->reply_ttl};
}

// Another port is traced only if it is answered in another way.
void Tracer::try_other_ports(std::span<const Walk> walks) {
  std::map<Answerer, Background> fresh;
  std::vector<Probe> probes;
  std::vector<std::pair<Answerer, const Replies*>> causes;
  for (const Walk& walk : walks) {
    const std::optional<Answerer> who = answerer_of(walk.replies);
    if (!who || compared_.contains(*who) || !fresh.try_emplace(*who).second) continue;
    for (const Probe& probe : other_ports_(walk.replies.probe)) {
      probes.push_back(probe);
      causes.emplace_back(*who, &walk.replies);
    }
  }
  std::vector<Walk> others = start(probes);
  for (std::size_t i = 0; i < others.size(); ++i) {
    const Replies& own = *causes[i].second;
    const Replies& other = others[i].replies;
    const bool alike = other.reply && own.reply && other.reply->from == own.reply->from &&
                       other.distance(*other.reply) == own.distance(*own.reply);
    others[i].done = alike || !other.exits.empty();
  }
  follow(others);
  for (std::size_t i = 0; i < others.size(); ++i) {
    fresh[causes[i].first].other_ports.push_back(std::move(others[i].replies));
  }
  const auto reply_ttl = [](const Replies& own) {
    return own.reply.value_or(Sighting{}).reply_ttl;
  };
  for (const auto& [who, own] : causes) {
    if (read_route(*own, fresh[who].other_ports, max_ttl_).refusal == ReplyKind::kNone) continue;
    beyond_[place_of(*own)].refusal_ttls.insert(reply_ttl(*own));
  }
  for (const auto& [who, own] : causes) {
    const Beyond& beyond = beyond_[place_of(*own)];
    fresh[who].suspect = beyond.hides_hops || beyond.refusal_ttls.contains(reply_ttl(*own));
  }
  compared_.merge(fresh);
}

}  // namespace nkprobe::probes
