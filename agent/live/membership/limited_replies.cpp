#include "agent/live/membership/limited_replies.hpp"

#include <algorithm>
#include <array>
#include <utility>

namespace nkprobe {
namespace {

constexpr std::size_t kReplyBurst = 12;  // Twice what Linux answers at once.

}  // namespace

Reply reply_in(const Outcome& outcome) {
  for (const Path& path : outcome.paths) {
    if (path.reply != Reply::kNone) return path.reply;
  }
  return Reply::kNone;
}

Outcome with_reply(Outcome outcome, Reply reply) {
  for (Path& path : outcome.paths) {
    if (path.end == End::kDropped) path.reply = reply;
  }
  return outcome;
}

std::vector<OutcomeId> LimitedReplies::send(std::span<const Packet> packets) {
  std::vector<OutcomeId> trials;
  if (in_use_.empty()) {
    trials = wire_.send(packets);
  } else {
    std::vector<Packet> batch(packets.begin(), packets.end());
    std::vector<OutcomeId> expected;
    for (const auto& [reply, control] : in_use_) {
      batch.push_back(control.packet);
      expected.push_back(control.trial);
    }
    trials = wire_.send(batch);
    for (std::size_t i = 0; i < expected.size(); ++i) {
      compare(std::array{expected[i], trials[packets.size() + i]});
    }
    trials.resize(packets.size());
  }
  for (std::size_t i = 0; i < trials.size(); ++i) {
    const Reply reply = reply_in(outcomes_[trials[i]]);
    if (!is_icmp(reply) || is_withheld(reply)) continue;
    if (!in_use_.insert_or_assign(reply, Refused{packets[i], trials[i]}).second) continue;
    std::vector<OutcomeId> burst = wire_.send(std::vector(kReplyBurst, packets[i]));
    burst.push_back(trials[i]);
    compare(burst);
  }
  return trials;
}

void LimitedReplies::compare(std::span<const OutcomeId> trials) {
  for (const OutcomeId id : trials) {
    const Reply reply = reply_in(outcomes_[id]);
    if (!is_icmp(reply) || is_withheld(reply)) continue;
    const OutcomeId silent = outcomes_.intern(with_reply(outcomes_[id], Reply::kNone));
    if (std::ranges::find(trials, silent) != trials.end()) withhold(reply);
  }
}

void LimitedReplies::withhold(Reply reply) {
  if (!is_icmp(reply)) return;
  withheld_.insert(reply);
  in_use_.erase(reply);
}

OutcomeId LimitedReplies::muted(OutcomeId id) {
  const auto hidden = [&](const Path& path) { return is_withheld(path.reply); };
  if (withheld_.empty() || std::ranges::none_of(outcomes_[id].paths, hidden)) return id;
  Outcome outcome = outcomes_[id];
  for (Path& path : outcome.paths) {
    if (hidden(path)) path.reply = Reply::kNone;
  }
  return outcomes_.intern(std::move(outcome));
}

}  // namespace nkprobe
