#include "agent/live/wire/flow_keeper.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

#include "agent/live/wire/round_trips.hpp"
#include "agent/text/errors.hpp"
#include "probes/errors.hpp"

namespace nkprobe {
namespace {

using probes::Probe;
using probes::Sighting;
using probes::Time;
using std::chrono::seconds;

constexpr std::size_t kProbesPerCanary = 256;
constexpr std::size_t kProbesPerCanaryInTable = 48;
constexpr seconds kMostWaitingForMirrors{130};
constexpr std::size_t kMostRequests = 16384;

}  // namespace

FlowKeeper::FlowKeeper(const Config& config, const Framing& framing, probes::Station& station,
                       probes::Prober& prober, bool fresh)
    : config_(config),
      framing_(framing),
      medium_(station.medium()),
      prober_(prober),
      ports_(config),
      tests_(config, framing, prober, ports_, open_),
      canary_(tests_, ports_, open_),
      limit_(config.probing.max_flows),
      fresh_(fresh) {
  const std::optional<FieldId> flow = config.schema.find(Header::kFlow);
  if (flow && config.scope[*flow].contains(kRoundTrip)) fresh_ = true;
  may_mirror_ = !ports_.free() && config.probing.reset.empty() &&
                std::ranges::count(config.ports, true, &Port::send) > 1;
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
    try {
      settle_part(batch, part);
    } catch (const probes::Outage&) {
      if (!ends_with_expiry(batch, part)) throw;
    }
    batch.pending.insert(batch.pending.begin(), part.begin(), part.end());
  }
  return std::move(batch.corrections);
}

// Leaves in `part` what must be sent again.
void FlowKeeper::settle_part(Batch& batch, std::vector<std::size_t>& part) {
  send_part(batch, part);
  const bool again = must_send_again(batch, part);
  if (!again) send_replies(batch);
  count_and_close(batch, part);
  if (again) return;
  std::erase_if(part, [&](std::size_t index) { return batch.seen[index].exit.has_value(); });
  const bool doubtful = batch.canary_lost || (!batch.canary_sent && since_canary_ >= kFewFlows);
  if (!part.empty() && doubtful) {
    since_canary_ = 0;
    if (canary_.finds_table_full()) return wait_for_space();
  }
  part.clear();
}

// The next probes that can go together, as they will be sent.
std::vector<std::size_t> FlowKeeper::take_part(Batch& batch) {
  std::size_t wanted = canary_.room(batch.pending.size());
  // The test for a table needs a flow in scope that is not open yet, and a scope may have few.
  if (may_mirror_ && !table_ && distinct_.size() < kFewFlows)
    wanted = std::min(wanted, 1 + sent_singly_++);
  const std::size_t room = room_for(wanted);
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
  if (!part.empty() || later.empty()) return part;
  waited_for_mirrors_ += first_free - now;
  if (waited_for_mirrors_ > kMostWaitingForMirrors) {
    throw Inconclusive(
        "the target keeps state for each flow, and with l4.sport set, probes keep having to wait "
        "for the flows that they mirror to expire. Leave l4.sport to nkprobe, set `reset` to a "
        "command that clears that state, or run again to go on");
  }
  prober_.idle(first_free);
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
  std::vector<probes::Connections::Reset> resets;
  prober_.run(probes, [&](probes::TrialResult result) {
    const Sighting* exit = first_exit(config_, result.sightings);
    const Probe& probe = probes[result.index];
    result.index = indices[result.index];
    if (result.index == canary_index) {
      batch.canary_lost = batch.canary_lost || exit == nullptr;
      if (exit == nullptr) return;
      canary_.passed(probe);
      if (table_ && probes::is_syn(probe.headers)) {
        resets.push_back({probe.port, probe.headers, result.sequence + 1});
      } else {
        open_.add(medium_.now() + flow_lifetime(probe.headers));
      }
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
  prober_.reset(resets);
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
