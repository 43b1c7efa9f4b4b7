#include "agent/live/wire/flow_keeper.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

#include "agent/live/wire/round_trips.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

using probes::Probe;
using probes::Sighting;
using probes::Time;
using std::chrono::seconds;

constexpr std::size_t kProbesPerCanary = 256;
constexpr std::size_t kProbesPerCanaryInTable = 48;
constexpr std::size_t kFewFlows = 24;  // No table is smaller.
constexpr std::size_t kMostExamples = 48;
constexpr std::size_t kMostRequests = 16384;
constexpr std::size_t kTellingPorts = 12;  // More than a table of rewrites would have.
constexpr seconds kClosedLifetime{11};
constexpr seconds kLongestWaitForMirror{40};
constexpr seconds kLongestWaitForSpace{150};

bool is_translated(const Delivery& delivery) {
  const probes::Headers& sent = delivery.probe.headers;
  const probes::Headers& seen = delivery.arrival.headers;
  return seen.src != sent.src || seen.dst != sent.dst ||
         (probes::has_ports(seen.protocol) &&
          (seen.sport != sent.sport || seen.dport != sent.dport));
}

}  // namespace

struct FlowKeeper::Batch {
  std::span<Probe> probes;
  const std::vector<bool>& round_trips;
  bool keep_ports;
  const probes::Prober::ResultSink& sink;
  std::deque<std::size_t> pending;
  std::vector<Seen> seen;
  std::multimap<std::size_t, Sighting> arrivals;  // Of round trips.
  std::vector<Correction> corrections;
  bool canary_lost = false;
  bool canary_sent = false;

  bool is_round_trip(std::size_t index) const { return !round_trips.empty() && round_trips[index]; }
};

FlowKeeper::FlowKeeper(const Config& config, const Framing& framing, probes::Station& station,
                       probes::Prober& prober)
    : config_(config),
      framing_(framing),
      medium_(station.medium()),
      prober_(prober),
      ports_(config),
      tests_(config, framing, prober, ports_, open_),
      canary_(tests_, ports_, open_),
      limit_(config.probing.max_flows) {
  const std::optional<FieldId> flow = config.schema.find(Header::kFlow);
  if (flow && config.scope[*flow].contains(kRoundTrip)) fresh_ = true;
}

void FlowKeeper::keep_default_ports(std::span<Probe> probes) const {
  for (Probe& probe : probes) ports_.keep_default(probe);
}

std::vector<FlowKeeper::Correction> FlowKeeper::run(std::span<Probe> probes,
                                                    const std::vector<bool>& round_trips,
                                                    bool keep_ports,
                                                    const probes::Prober::ResultSink& sink) {
  Batch batch{probes,
              round_trips,
              keep_ports,
              sink,
              std::deque<std::size_t>(probes.size()),
              std::vector<Seen>(probes.size())};
  std::iota(batch.pending.begin(), batch.pending.end(), 0);
  if (probes.empty()) prober_.run({}, sink);
  while (!batch.pending.empty()) {
    std::vector<std::size_t> part = take_part(batch);
    send_part(batch, part);
    const bool again = must_send_again(batch, part);
    if (!again) send_replies(batch);
    count_and_close(batch, part);
    if (again) {
      batch.pending.insert(batch.pending.begin(), part.begin(), part.end());
      continue;
    }
    const bool silence =
        std::ranges::any_of(part, [&](std::size_t index) { return !batch.seen[index].exit; });
    const bool unchecked = !batch.canary_sent && since_canary_ >= kFewFlows;
    if (!silence || !(batch.canary_lost || unchecked)) continue;
    since_canary_ = 0;
    if (!canary_.finds_table_full()) continue;
    wait_for_space();
    std::erase_if(part, [&](std::size_t index) { return batch.seen[index].exit.has_value(); });
    batch.pending.insert(batch.pending.begin(), part.begin(), part.end());
  }
  return std::move(batch.corrections);
}

// Waits until the table has room for some of them, and gives their number.
std::size_t FlowKeeper::room_for(std::size_t wanted) {
  if (limit_ == 0 || (!table_ && met_limit_)) return wanted;
  // Controls and canaries are flows too.
  const std::size_t most =
      std::max<std::size_t>(1, limit_ - std::min(limit_ / 4, 32 + limit_ / 32));
  const std::size_t least = std::clamp<std::size_t>(most / 8, 1, wanted);
  if (!table_ && open_.count(medium_.now()) + least > most) {
    met_limit_ = true;
    test_for_table(true);
    if (!table_) return wanted;
  }
  prober_.idle(open_.when_at_most(most - least));
  const std::size_t room = most - std::min(most - 1, open_.count(medium_.now()));
  return std::min(wanted, room);
}

// The next probes that can go together, as they will be sent.
std::vector<std::size_t> FlowKeeper::take_part(Batch& batch) {
  const std::size_t room = room_for(canary_.room(batch.pending.size()));
  std::vector<std::size_t> part;
  std::vector<std::size_t> later;
  OpenFlows opening;
  Time first_free = Time::max();
  const Time now = medium_.now();
  for (; part.size() < room && !batch.pending.empty(); batch.pending.pop_front()) {
    const std::size_t index = batch.pending.front();
    Probe& probe = batch.probes[index];
    if (!batch.keep_ports) fresh_ ? ports_.make_fresh(probe, open_) : ports_.keep_default(probe);
    const Time busy =
        table_ ? std::max(open_.reply_until(probe.headers), opening.reply_until(probe.headers))
               : Time::min();
    if (busy <= now) {
      part.push_back(index);
      if (shared_ports_) opening.add_arrival(probe.headers, now + seconds(1));
    } else if (busy > now + kLongestWaitForMirror) {
      batch.corrections.push_back({index});
    } else {
      later.push_back(index);
      first_free = std::min(first_free, busy);
    }
  }
  batch.pending.insert(batch.pending.end(), later.begin(), later.end());
  if (part.empty() && !later.empty()) prober_.idle(first_free);
  return part;
}

void FlowKeeper::send_part(Batch& batch, std::span<const std::size_t> part) {
  const std::size_t canary_index = batch.probes.size();
  std::vector<Probe> probes;
  std::vector<std::size_t> indices;
  const auto add_canary = [&] {
    probes.push_back(canary_.next());
    indices.push_back(canary_index);
  };
  probes.reserve(part.size() + part.size() / kProbesPerCanaryInTable + 1);
  for (const std::size_t index : part) {
    probes.push_back(batch.probes[index]);
    indices.push_back(index);
    if (canary_.ready() &&
        probes.size() % (table_ ? kProbesPerCanaryInTable : kProbesPerCanary) == 0)
      add_canary();
  }
  batch.canary_sent =
      canary_.ready() && since_canary_ + part.size() >= (table_ ? kFewFlows / 2 : 2 * kFewFlows);
  if (batch.canary_sent) {
    add_canary();
    since_canary_ = 0;
  }
  batch.canary_lost = false;
  batch.arrivals.clear();
  prober_.run(probes, [&](probes::TrialResult result) {
    const Sighting* exit = first_exit(config_, result.sightings);
    const Probe& probe = probes[result.index];
    result.index = indices[result.index];
    if (result.index == canary_index) {
      batch.canary_lost = batch.canary_lost || exit == nullptr;
      if (exit == nullptr) return;
      canary_.passed(probe);
      open_.add(medium_.now() + flow_lifetime(probe.headers));
      return;
    }
    batch.seen[result.index] = {exit != nullptr ? std::optional(*exit) : std::nullopt,
                                result.sequence, !result.sightings.empty(),
                                host_answered(probe, result.sightings)};
    if (batch.is_round_trip(result.index)) {
      batch.arrivals.erase(result.index);
      for (std::span rest = result.sightings; (exit = first_exit(config_, rest)) != nullptr;
           rest = rest.subspan(static_cast<std::size_t>(exit - rest.data()) + 1)) {
        batch.arrivals.emplace(result.index, *exit);
      }
    }
    batch.sink(result);
  });
}

// What was sent before the target showed its state may have met a flow of an earlier run.
bool FlowKeeper::must_send_again(const Batch& batch, std::span<const std::size_t> part) {
  if (batch.keep_ports) return false;
  const std::pair before(fresh_, shared_ports_);
  const Sighting* last = nullptr;
  for (const std::size_t index : part) {
    const std::optional<Sighting>& exit = batch.seen[index].exit;
    if (!exit) continue;
    const Delivery delivery{batch.probes[index], *exit};
    const bool same_way = last != nullptr && last->point == exit->point &&
                          last->headers.eth_src == exit->headers.eth_src && index % 16 != 0;
    if (!same_way || is_translated(delivery)) note_delivery(delivery);
    last = &*exit;
    if (!batch.canary_sent) ++since_canary_;
  }
  if (open_.count(medium_.now()) + part.size() >= kFewFlows) canary_.try_offer();
  if (!table_) test_for_table(false);
  return before != std::pair(fresh_, shared_ports_) && (ports_.free() || shared_ports_);
}

void FlowKeeper::note_delivery(const Delivery& delivery) {
  const auto& [probe, arrival] = delivery;
  const std::uint8_t protocol = probe.headers.protocol;
  const bool ported = probes::has_ports(protocol);
  fresh_ = fresh_ || is_translated(delivery);
  if (ported && arrival.headers.sport != probe.headers.sport && !table_) {
    std::set<std::uint16_t>& chosen = chosen_ports_[{arrival.point, protocol}];
    if (arrival.headers.sport != probe.headers.dport) chosen.insert(arrival.headers.sport);
    if (chosen.size() >= kTellingPorts) found_table();
  }
  if (examples_.size() < kMostExamples && (ported || probes::is_icmp(protocol))) {
    examples_.try_emplace({probe.port, arrival.point, protocol}, delivery);
  }
  if (table_ && !shared_ports_ && !ports_.free() && tests_.reply_in_scope(delivery)) {
    shared_ports_ = true;
    avoid_as_controls(unfit_);
  }
  if (!(unfit_ && unfit_(probe))) canary_.offer(probe);
}

// A reply is sent outside the scope only if the config asks for round trips or for a limit on
// flows, or if it is for the target's own address.
void FlowKeeper::test_for_table(bool at_limit) {
  const std::optional<FieldId> flow = config_.schema.find(Header::kFlow);
  const bool asked =
      config_.probing.max_flows_given || (flow && config_.scope[*flow].contains(kRoundTrip));
  if (!config_.probing.reset.empty() || (!at_limit && !met_limit_ && !asked && ports_.free()))
    return;
  std::vector<Delivery> due;
  bool testable = false;
  for (auto& [way, example] : examples_) {
    const bool masqueraded = example && example->arrival.headers.src != example->probe.headers.src;
    const bool allowed =
        example && ((asked || (masqueraded && met_limit_)) ? tests_.may_reply(*example)
                                                           : tests_.reply_in_scope(*example));
    testable = testable || allowed || !example;
    if (allowed) due.push_back(*std::exchange(example, std::nullopt));
  }
  if (!tests_.opens_a_way_back(due) && (testable || !at_limit || !config_.probing.max_flows_given))
    return;
  found_table();
  for (const Delivery& delivery : due) note_delivery(delivery);
}

void FlowKeeper::found_table() { fresh_ = table_ = true; }

void FlowKeeper::wait_for_space() {
  found_table();
  was_full_ = true;
  const std::size_t held = open_.count(medium_.now());
  limit_ = std::max(kFewFlows, (limit_ == 0 ? held : std::min(limit_, held)) * 3 / 4);
  const Time deadline = medium_.now() + kLongestWaitForSpace;
  while (!canary_.finds_room()) {
    if (medium_.now() > deadline) {
      throw Inconclusive(
          "the target passes flows that are open and no new ones, as if its connection table were "
          "full; wait for it to empty, and lower probing.max_flows");
    }
    prober_.idle(medium_.now() + seconds(2));
  }
}

void FlowKeeper::send_replies(Batch& batch) {
  std::vector<Probe> replies;
  std::vector<std::size_t> indices;
  if (requests_.size() > kMostRequests) requests_.clear();
  for (const auto& [index, arrival] : batch.arrivals) {
    if (batch.seen[index].answered) continue;
    const std::optional<Probe> reply = reply_to(arrival, framing_.defaults(arrival.point));
    if (!reply) {
      batch.corrections.push_back({index});
      continue;
    }
    replies.push_back(*reply);
    indices.push_back(index);
    requests_[{reply->headers, reply->port}] = batch.probes[index];
  }
  if (replies.empty()) return;
  std::vector<bool> back(replies.size());
  prober_.run(replies, [&](const probes::TrialResult& result) {
    back[result.index] = came_back(batch.probes[indices[result.index]], result.sightings);
  });
  for (std::size_t i = 0; i < replies.size(); ++i) {
    if (!back[i]) batch.corrections.push_back({indices[i], replies[i].port});
  }
}

// A reset ends a flow at once if it has had no reply, and soon if it has.
void FlowKeeper::count_and_close(const Batch& batch, std::span<const std::size_t> part) {
  std::vector<probes::Connections::Reset> resets;
  std::map<probes::Duration, std::size_t> by_lifetime;
  const Time now = medium_.now();
  for (const std::size_t index : part) {
    const Seen& seen = batch.seen[index];
    const Probe& probe = batch.probes[index];
    if (!seen.heard) continue;
    probes::Duration life = flow_lifetime(probe.headers);
    const bool replied = seen.answered || batch.is_round_trip(index);
    if (probes::is_syn(probe.headers) && (table_ || replied || !seen.exit)) {
      if (seen.exit && !seen.answered)
        resets.push_back({probe.port, probe.headers, seen.sequence + 1});
      life = replied ? kClosedLifetime : seconds(0);
    }
    if (life == seconds(0)) continue;
    ++by_lifetime[life];
    if (table_ && seen.exit) open_.add_arrival(seen.exit->headers, now + life);
    if (shared_ports_ && seen.exit && life < kLongestWaitForMirror)
      mirrors_until_ = std::max(mirrors_until_, now + life);
  }
  for (const auto& [life, count] : by_lifetime) open_.add(now + life, count);
  prober_.reset(resets);
}

// A control keeps its flow open for the whole run.
void FlowKeeper::avoid_as_controls(std::function<bool(const Probe&)> unfit) {
  unfit_ = std::move(unfit);
  canary_.forget_if(unfit_);
  prober_.avoid_as_controls([this](const Probe& probe) {
    return (shared_ports_ && !probes::is_icmp(probe.headers.protocol)) || (unfit_ && unfit_(probe));
  });
}

Probe FlowKeeper::cause_of(const Probe& sent) const {
  const auto request = requests_.find({sent.headers, sent.port});
  return request == requests_.end() ? sent : request->second;
}

void FlowKeeper::let_mirrors_expire() { prober_.idle(mirrors_until_); }

std::vector<std::string> FlowKeeper::notes() const {
  std::vector<std::string> notes;
  if (table_)
    notes.emplace_back(
        "The target tracks connections. The model is of each packet as the first of a flow that "
        "the target has not seen.");
  if (was_full_)
    notes.emplace_back(
        "The target's connection table filled up. What it dropped then was sent again once there "
        "was room; a lower probing.max_flows avoids that.");
  return notes;
}

}  // namespace nkprobe
