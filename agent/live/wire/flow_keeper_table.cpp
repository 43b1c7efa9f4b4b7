// The keeper's care for a connection table: finding it, counting its flows, and waiting for room.
#include <algorithm>

#include "agent/live/wire/flow_keeper.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

using probes::Probe;
using probes::Time;
using std::chrono::seconds;

constexpr std::size_t kMostExamples = 48;
constexpr std::size_t kTellingPorts = 12;  // More than a table of rewrites would have.
constexpr std::size_t kMostDistinct = 32768;
constexpr std::size_t kFirstFlows = 4096;
constexpr seconds kExpiryMargin{4};
constexpr seconds kClosedLifetime{11};
constexpr seconds kLongestWaitForSpace{150};

}  // namespace

// A limit on connections that have had no reply drops the controls too. That differs from an outage
// in that the router is alive, and forwards again just when our flows expire.
bool FlowKeeper::ends_with_expiry(const Batch& batch, std::span<const std::size_t> part) {
  prober_.avoid_as_controls([](const Probe&) { return true; });
  count_and_close(batch, part);
  const std::size_t held = flows_held();
  const Time deadline =
      medium_.now() + kExpiryMargin + (witness_ ? flow_lifetime(witness_->headers) : seconds(0));
  bool back = false;
  if (witness_ && held >= kFewFlows && tests_.router_is_alive(*witness_)) {
    const Time earliest = open_.when_at_most(open_.count(medium_.now()) - 1) - kExpiryMargin;
    for (; !back && medium_.now() < deadline; back = tests_.takes_new_flows(*witness_))
      prober_.idle(medium_.now() + seconds(2));
    back = back && (table_ || medium_.now() >= earliest);
  }
  avoid_as_controls(unfit_);
  if (back) found_full(held);
  return back;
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
  if (unfit_ && unfit_(probe)) return;
  canary_.offer(probe);
  if (!witness_ || flow_lifetime(probe.headers) <= flow_lifetime(witness_->headers))
    witness_ = probe;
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

// Until a table is found, a probe's repeats are one flow.
std::size_t FlowKeeper::flows_held() {
  const std::size_t counted = open_.count(medium_.now());
  return fresh_ || met_limit_ || distinct_.size() == kMostDistinct
             ? counted
             : std::min(counted, distinct_.size());
}

void FlowKeeper::found_full(std::size_t held) {
  found_table();
  was_full_ = true;
  limit_ = std::max(kFewFlows, (limit_ == 0 ? held : std::min(limit_, held)) * 3 / 4);
}

void FlowKeeper::wait_for_space() {
  found_full(flows_held());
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
    if (!fresh_ && !met_limit_ && distinct_.size() < kMostDistinct)
      distinct_.insert(OpenFlows::key_of(probe.headers));
    if ((table_ || (!ports_.free() && distinct_.size() < kFirstFlows)) && seen.exit)
      open_.add_arrival(seen.exit->headers, now + life);
    if (shared_ports_ && seen.exit && life < kLongestWaitForMirror)
      mirrors_until_ = std::max(mirrors_until_, now + life);
  }
  for (const auto& [life, count] : by_lifetime) open_.add(now + life, count);
  prober_.reset(resets);
}

}  // namespace nkprobe
