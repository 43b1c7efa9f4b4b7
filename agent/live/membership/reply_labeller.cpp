#include "agent/live/membership/reply_labeller.hpp"

#include <algorithm>
#include <chrono>
#include <limits>

#include "agent/live/membership/reply_tests.hpp"

namespace nkprobe {
namespace {

constexpr double kLabellingTime = 420;  // Or as long as the rest of the run took.
constexpr double kShareOfWhatIsLeft = 0.75;
constexpr std::size_t kMostBoxes = 4000;
constexpr std::size_t kFewestStored = 256;
constexpr double kMostStored = 65536;
constexpr std::size_t kPlenty = 32;  // Replies in a round, which make further tests cheap.
constexpr int kSpareRounds = 4;
constexpr int kRoundsToJudge = 3;
constexpr int kMostFailings = 4;
constexpr const char* kLimitedNote =
    "The target limits its ICMP errors, so few rejects were tried: the ends of each range, some "
    "ports inside it, and places that other rules, hints and common ports suggest. A narrow silent "
    "drop among rejected packets may be shown with their reply.";

// Packets of different protocols have different fields, and so go in different boxes.
void add_by_protocol(const Space& space, const Box& box, std::vector<Box>& boxes) {
  const std::optional<FieldId> protocol = space.schema().find(Header::kIpProto);
  if (!protocol) return boxes.push_back(box);
  std::map<std::vector<FieldId>, std::vector<Range>> by_lacking;
  const Domain numbers(box.values[*protocol]);
  for (Unsigned i = 0; i <= numbers.last(); ++i) {
    std::vector<FieldId> lacking;
    for (const FieldId field : space.varied()) {
      if (lacks_field(space.schema().fields[field].header, numbers.at(i))) lacking.push_back(field);
    }
    by_lacking[lacking].push_back({numbers.at(i), numbers.at(i)});
  }
  for (const auto& [lacking, ranges] : by_lacking) {
    Box& own = boxes.emplace_back(box.with(*protocol, ValueSet(ranges)));
    for (const FieldId field : lacking) own.values[field] = space.domain(field).values();
  }
}

// Their silence will be marked as unknown, and sending them makes a router spend its replies.
Spp held_packets(SppManager& spps, const Schema& schema, const std::vector<Held>& held) {
  Spp all = kDrop;
  for (const Held& each : held) {
    const std::optional<FieldId> field = each.header ? schema.find(*each.header) : std::nullopt;
    all = spps.unite(all, field ? spps.test(*field, ValueSet(each.values)) : kSkip);
  }
  return all;
}

// Drops at different switches are by different rules, but the way there makes no difference.
std::optional<std::vector<Box>> dropped_boxes(SppManager& spps, const Space& space,
                                              const OutcomeTable& outcomes, const Regions& regions,
                                              Spp held) {
  std::map<std::optional<Value>, Spp> by_switch;
  for (const auto& [id, test] : regions) {
    if (!is_plain_drop(outcomes[id])) continue;
    const std::vector<Rewrite>& hops = outcomes[id].paths[0].hops;
    Spp& all =
        by_switch[hops.empty() ? std::nullopt : assigned_in(hops.back(), space.switch_field())];
    all = spps.unite(all, spps.subtract(test, held));
  }
  std::vector<Box> boxes;
  for (const auto& [sw, test] : by_switch) {
    const std::optional<std::vector<Box>> own = boxes_of(spps, test, space, kMostBoxes);
    if (!own || boxes.size() > kMostBoxes) return std::nullopt;
    for (const Box& box : *own) add_by_protocol(space, box, boxes);
  }
  return boxes;
}

}  // namespace

ReplyLabels ReplyLabeller::label(SppManager& spps, const Regions& regions) {
  if (!prober_.replies_limited()) return {};
  const Spp held = held_packets(spps, config_.schema, prober_.wire().report().held);
  std::optional<std::vector<Box>> boxes =
      dropped_boxes(spps, prober_.store().space(), prober_.outcomes(), regions, held);
  if (!boxes) return {.notes = {std::string(kRepliesMissingNote)}};
  ReplyCells cells(config_, prober_, std::move(*boxes), checked_);
  find_hairpins();
  const bool finished = run(cells) && held == kDrop;
  ReplyLabels labels{cells.labels(), cells.surprises()};
  std::erase_if(labels.refused, [](const auto& label) { return label.second == Reply::kNone; });
  if (!labels.refused.empty()) labels.notes.emplace_back(kLimitedNote);
  if (!finished || !cells.complete()) labels.notes.emplace_back(kRepliesMissingNote);
  return labels;
}

double ReplyLabeller::seconds_left() const {
  const double elapsed = prober_.elapsed();
  double left = std::max(kLabellingTime, elapsed - spent_) - spent_;
  for (const auto limit : {config_.probing.max_time, config_.probing.budget.time}) {
    const double seconds = std::chrono::duration<double>(limit).count();
    // The model is still to be built and checked, after the replies have recovered.
    if (seconds > 0) left = std::min(left, 0.85 * seconds - 2 * prober_.paced().rest() - elapsed);
  }
  return left;
}

double ReplyLabeller::packets_left() const {
  double left = std::numeric_limits<double>::infinity();
  for (const std::uint64_t limit : {config_.probing.max_packets, config_.probing.budget.packets}) {
    if (limit == 0) continue;
    left = std::min(
        left, static_cast<double>(limit) - static_cast<double>(prober_.wire().packets_sent()));
  }
  return left;
}

// Returns whether every stored probe that is taken to be silent was tried again.
bool ReplyLabeller::run(ReplyCells& cells) {
  const double reserve = (1 - kShareOfWhatIsLeft) * std::min(packets_left(), 1e15);
  const double most_stored = std::min(kMostStored, 2 * config_.probing.rate);
  // Most of these get no reply, but each host that refuses has a limit of its own.
  const auto most_refused =
      static_cast<std::size_t>(std::clamp(config_.probing.rate / 4, 16.0, 256.0));
  std::size_t stored = kFewestStored;
  std::size_t spare = 2;
  std::size_t heard = 0;
  double replies = 0;
  for (int rounds = 0, spare_rounds = 0;; ++rounds) {
    const double started = prober_.elapsed();
    const double room = std::max(packets_left() - reserve, 0.0);
    if (room < static_cast<double>(kFewestStored) && rounds == 0) return false;
    stored = static_cast<std::size_t>(
        std::max(1.0, std::min({static_cast<double>(stored), most_stored, room / 2})));
    ReplyCells::Wishes wishes = cells.review(stored, spare);
    const bool needed = !wishes.silent.empty() || !wishes.stored.empty() || !wishes.scans.empty() ||
                        !wishes.refused.empty();
    const bool worthwhile = heard >= kPlenty && !wishes.spare.empty();
    if (!needed && (!worthwhile || ++spare_rounds > kSpareRounds)) return true;

    wishes.refused.insert(wishes.refused.end(), wishes.spare.begin(), wishes.spare.end());
    std::stable_partition(wishes.refused.begin(), wishes.refused.end(), [&](Index index) {
      return passed_over_.contains(index) || failed_openers_.contains(index);
    });
    wishes.refused.resize(std::min(wishes.refused.size(), std::max(most_refused, 4 * heard)));
    const Openers openers = openers_of(wishes);
    for (const auto& [port, opener] : openers) std::erase(wishes.refused, opener);
    const std::vector<Index> order = order_of(wishes);
    const double rest = (openers.empty() ? 1 : 2) * prober_.paced().rest();
    if (seconds_left() < rest || static_cast<double>(order.size()) > packets_left() - reserve ||
        prober_.paced().is_stuck()) {
      return !needed;
    }
    std::set<Index> rechecks;
    for (const Index index : wishes.silent) {
      if (prober_.store()[index].vouched) rechecks.insert(index);
    }
    const PacedReplies::Round round = prober_.send_paced(
        order, {[&](Index index) { return cells.is_for_router(index); }, openers});
    for (const auto& [port, opener] : openers) {
      if (std::ranges::count(round.heard, opener) == 0) failed_openers_.insert(opener);
    }
    take_note(cells, wishes.refused, rechecks, round);

    spent_ += prober_.elapsed() - started;
    heard = round.heard.size();
    replies += static_cast<double>(heard);
    stored = round.vouched.size() >= wishes.stored.size() ? 8 * stored
                                                          : std::max(stored / 4, kFewestStored);
    spare = heard >= kPlenty ? 4 * spare : 2;
    if (rounds >= kRoundsToJudge)
      cells.give_up_beyond(replies / (rounds + 1) * std::max(seconds_left(), 0.0) / rest);
  }
}

void ReplyLabeller::find_hairpins() {
  const ProbeCache& store = prober_.store();
  const Space& space = store.space();
  std::set<std::pair<OutcomeId, PacedReplies::Port>> seen;
  for (Index index = 0; index < store.places() && !config_.ipv6; ++index) {
    if (store[index].outcome != kSilence)
      seen.emplace(store[index].outcome, prober_.paced().port_of(index));
  }
  for (const auto& [id, port] : seen) {
    for (const Path& path : prober_.outcomes()[id].paths) {
      if (path.end == End::kDelivered &&
          assigned_in(path.hops.back(), space.switch_field()) == port.first &&
          assigned_in(path.hops.back(), space.port_field()) == port.second) {
        hairpins_.insert(port);
      }
    }
  }
}

// A packet that is still to be tried is the better opener, since its reply is then not wasted.
ReplyLabeller::Openers ReplyLabeller::openers_of(const ReplyCells::Wishes& wishes) const {
  Openers openers;
  for (const bool known : {false, true}) {
    for (const Index index : wishes.by_routers) {
      const bool heard = prober_.store()[index].withheld != Reply::kNone;
      if (heard != known || failed_openers_.contains(index) || passed_over_.contains(index))
        continue;
      const PacedReplies::Port port = prober_.paced().port_of(index);
      if (hairpins_.contains(port)) openers.try_emplace(port, index);
    }
  }
  return openers;
}

std::vector<ReplyLabeller::Index> ReplyLabeller::order_of(const ReplyCells::Wishes& wishes) const {
  const RetryPolicy& policy = prober_.retry_policy();
  const std::size_t copies = policy.assumptions().loss_percent == 0
                                 ? 1
                                 : policy.trials(prober_.outcomes()[kSilence], Stakes::kRoutine);
  std::vector<Index> order;
  for (const Index index : wishes.silent) order.insert(order.end(), copies, index);
  order.insert(order.end(), wishes.stored.begin(), wishes.stored.end());
  // A scan ends its port's chance of a vouched silence, so each port has one.
  std::set<PacedReplies::Port> taken;
  for (const std::vector<Index>& scan : wishes.scans) {
    if (!taken.insert(prober_.paced().port_of(scan[0])).second) continue;
    for (const Index index : scan) order.insert(order.end(), copies, index);
  }
  order.insert(order.end(), wishes.refused.begin(), wishes.refused.end());
  return order;
}

void ReplyLabeller::take_note(ReplyCells& cells, const std::vector<Index>& sent,
                              const std::set<Index>& rechecks, const PacedReplies::Round& round) {
  const ProbeCache& store = prober_.store();
  const std::set<Index> heard(round.heard.begin(), round.heard.end());
  checked_.insert(heard.begin(), heard.end());
  for (const Index index : std::set(round.vouched.begin(), round.vouched.end())) {
    if (store[index].withheld == Reply::kNone) {
      if (rechecks.contains(index)) checked_.insert(index);
    } else if (heard.contains(index)) {
      failings_.erase(index);
    } else if (++failings_[index] >= kMostFailings) {
      cells.give_up_on(index);
    }
  }
  // Such a packet goes first next time, where its silence can be vouched for.
  std::set<std::pair<PacedReplies::Port, Value>> later;
  const std::optional<FieldId> destination = destination_address(config_.schema);
  for (auto index = sent.rbegin(); index != sent.rend(); ++index) {
    const std::pair way(prober_.paced().port_of(*index), destination && heard.size() < kPlenty
                                                             ? store.packet(*index)[*destination]
                                                             : 0);
    if (heard.contains(*index)) {
      later.insert(way);
    } else if (later.contains(way)) {
      passed_over_.insert(*index);
    }
  }
}

}  // namespace nkprobe
