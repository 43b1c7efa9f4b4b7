#include "agent/live/membership/paced_replies.hpp"

#include <algorithm>
#include <set>

#include "agent/live/membership/trial_summary.hpp"

namespace nkprobe {
namespace {

// A control cannot show that a shorter rest is enough, since another host may have answered it.
// Linux allows an error a second, and charges an IPv4 "no route" twice.
constexpr double kRest = 1.1;
constexpr double kRestForIpv4 = 2.2;
constexpr double kLongestRest = 9;
constexpr int kFailuresWhenStuck = 4;
constexpr int kControlMisses = 3;

}  // namespace

PacedReplies::PacedReplies(Wire& wire, OutcomeTable& outcomes, ProbeCache& store,
                           LimitedReplies& replies, const Timer& timer)
    : wire_(wire),
      outcomes_(outcomes),
      store_(store),
      replies_(replies),
      timer_(timer),
      rest_(wire.schema().find(Header::kIpv6Dst) ? kRest : kRestForIpv4) {}

PacedReplies::Port PacedReplies::port_of(Index index) const {
  const Packet packet = store_.packet(index);
  return {packet[store_.space().switch_field()], packet[store_.space().port_field()]};
}

bool PacedReplies::is_stuck() const { return failures_ >= kFailuresWhenStuck; }

void PacedReplies::offer_control(Index index, const Routers& routers) {
  const Control offered{index, routers.refuse && routers.refuse(index)};
  Control& control = controls_.try_emplace(port_of(index), offered).first->second;
  if (offered.by_router || !control.by_router) control = offered;
}

void PacedReplies::find_controls(const Routers& routers) {
  for (Index index = 0; index < store_.places(); ++index) {
    if (store_[index].withheld != Reply::kNone) offer_control(index, routers);
  }
}

PacedReplies::Round PacedReplies::send(std::span<const Index> order, const Routers& routers) {
  if (controls_.empty()) find_controls(routers);
  // Ports send side by side, so those without a control go before all the others.
  std::vector<Index> first;
  std::vector<Index> second;
  std::set<Port> active;
  for (const auto& [port, opener] : routers.openers) {
    (controls_.contains(port) ? second : first).push_back(opener);
  }
  for (const Index index : order) {
    const Port port = port_of(index);
    (controls_.contains(port) ? second : first).push_back(index);
    if (controls_.contains(port)) active.insert(port);
  }
  if (active.empty() && !controls_.empty()) active.insert(controls_.begin()->first);
  for (const Port& port : active) {
    second.insert(second.end(), 2, controls_[port].index);
    ++controls_[port].misses;
  }

  timer_.wait(routers.openers.empty() ? rest_ : 2 * rest_);
  Round round;
  const std::vector<Index> silent = send_some(first, routers, round);
  const bool untouched = round.heard.empty();
  send_some(second, routers, round);
  if (untouched && !round.heard.empty()) {
    for (const Index index : silent) vouch(index, round);
  }
  failures_ = round.heard.empty() ? failures_ + 1 : 0;
  // A failure now and then may be loss.
  recent_failures_ = 0.75 * recent_failures_ + (failures_ > 0 ? 1 : 0);
  if (recent_failures_ > 1.5 && failures_ > 0) rest_ = std::min(2 * rest_, kLongestRest);
  if (failures_ == 0) {
    std::erase_if(controls_, [](const auto& item) { return item.second.misses >= kControlMisses; });
  }
  return round;
}

std::vector<PacedReplies::Index> PacedReplies::send_some(const std::vector<Index>& order,
                                                         const Routers& routers, Round& round) {
  if (order.empty()) return {};
  std::vector<Packet> packets;
  packets.reserve(order.size());
  for (const Index index : order) packets.push_back(store_.packet(index));
  const std::vector<OutcomeId> trials = wire_.send(packets);

  std::map<Port, std::vector<Index>> waiting;
  std::set<Port> answered;
  std::set<Port> opened;
  for (std::size_t i = 0; i < order.size(); ++i) {
    Observation& known = store_[order[i]];
    const Reply reply = reply_in(outcomes_[trials[i]]);
    const Port port = port_of(order[i]);
    const bool opens = routers.openers.contains(port) && opened.insert(port).second;
    if (opens && !is_icmp(reply)) answered.insert(port);
    if (trials[i] != known.outcome &&
        !same_for(wire_.schema(), packets[i], outcomes_[known.outcome],
                  with_reply(outcomes_[trials[i]], is_icmp(reply) ? Reply::kNone : reply))) {
      continue;
    }
    if (!is_icmp(reply)) {
      if (!answered.contains(port)) waiting[port].push_back(order[i]);
      continue;
    }
    replies_.withhold(reply);
    known.withheld = reply;
    known.vouched = false;
    store_.answer(order[i], known.outcome, known.trials);
    round.heard.push_back(order[i]);
    offer_control(order[i], routers);
    if (opens) continue;
    answered.insert(port);
    if (controls_[port].index != order[i]) continue;
    for (const Index index : std::exchange(waiting[port], {})) vouch(index, round);
  }
  std::vector<Index> silent;
  for (const auto& [port, indices] : waiting) {
    if (answered.contains(port)) continue;
    silent.insert(silent.end(), indices.begin(), indices.end());
  }
  return silent;
}

void PacedReplies::vouch(Index index, Round& round) {
  round.vouched.push_back(index);
  Observation& known = store_[index];
  if (known.withheld != Reply::kNone || known.vouched) return;
  known.vouched = true;
  store_.answer(index, known.outcome, known.trials);
}

}  // namespace nkprobe
