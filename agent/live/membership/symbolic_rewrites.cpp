#include "agent/live/membership/symbolic_rewrites.hpp"

#include <algorithm>

#include "agent/live/membership/neighbourhood.hpp"
#include "agent/live/membership/trial_summary.hpp"
#include "agent/model/symbols.hpp"

namespace nkprobe {
namespace {

// After this many, every new value at a site is taken to be chosen: the pool is a large one.
constexpr int kMostChoices = 16;

void assign_in(Rewrite& hop, FieldId field, Value value) {
  std::erase_if(hop, [&](const Change& change) { return change.field == field; });
  const Change change{field, false, value};
  hop.insert(std::lower_bound(hop.begin(), hop.end(), change), change);
}

}  // namespace

SymbolicRewrites::SymbolicRewrites(const Space& space, OutcomeTable& outcomes, SendTrials send)
    : space_(space),
      outcomes_(outcomes),
      send_(std::move(send)),
      source_port_(space.schema().find(Header::kL4Sport)) {}

bool SymbolicRewrites::is_watched(const Change& change) const {
  const Header header = space_.schema().fields[change.field].header;
  return address_bits(header) > 0 || header == Header::kL4Sport || header == Header::kL4Dport;
}

bool SymbolicRewrites::has_watched(OutcomeId id) const {
  for (const Path& path : outcomes_[id].paths) {
    for (const Rewrite& hop : path.hops) {
      for (const Change& change : hop) {
        if (is_watched(change)) return true;
      }
    }
  }
  return false;
}

SymbolicRewrites::Site SymbolicRewrites::site_of(FieldId field, const Rewrite& hop) const {
  return {field, assigned_in(hop, space_.switch_field()).value_or(0),
          assigned_in(hop, space_.port_field()).value_or(0)};
}

SymbolicRewrites::Nat SymbolicRewrites::nat_of(const Packet& packet, const Rewrite& hop) const {
  const std::optional<FieldId> protocol = space_.schema().find(Header::kIpProto);
  const std::optional<FieldId> source = source_address(space_.schema());
  const Site site = site_of(0, hop);
  return {std::get<1>(site), std::get<2>(site), protocol ? packet[*protocol] : 0,
          source ? assigned_in(hop, *source) : std::nullopt};
}

std::optional<Value> SymbolicRewrites::explained(const Packet& packet, const Rewrite& hop,
                                                 Change change) const {
  const Site site = site_of(change.field, hop);
  if (chosen_.contains({site, change.value})) return kAnyValue;
  if (constants_.contains({change.field, change.value})) return change.value;
  if (const auto known = symbols_.find(change.field); known != symbols_.end()) {
    for (const Value symbol : known->second) {
      const Value value = resolve_symbol(space_.schema(), change.field, symbol, packet);
      if (value == change.value) return symbol;
    }
  }
  const auto choices = choices_.find(site);
  if (choices != choices_.end() && choices->second >= kMostChoices) return kAnyValue;
  return std::nullopt;
}

// Gives the first change that is left unexplained. Addresses come before ports in a hop.
std::optional<SeenRewrite> SymbolicRewrites::restate(const Packet& packet, Path& path) const {
  std::optional<SeenRewrite> open;
  std::map<std::pair<FieldId, Value>, Value> earlier;  // A value means the same at every hop.
  bool port_chosen = false;
  for (std::size_t at = 0; at < path.hops.size(); ++at) {
    Rewrite& hop = path.hops[at];
    std::vector<Change> unexplained;
    for (Change& change : hop) {
      if (!is_watched(change) || is_symbol(change.value)) continue;
      const std::pair key(change.field, change.value);
      const std::optional<Value> symbol =
          earlier.contains(key) ? earlier[key] : explained(packet, hop, change);
      if (symbol) change.value = earlier[key] = *symbol;
      if (!symbol) unexplained.push_back(change);
    }
    if (source_port_ && !nats_.empty()) {
      // A NAT that keeps the port this time may not the next.
      const Nat nat = nat_of(packet, hop);
      const bool translated = std::get<3>(nat) || !source_address(space_.schema());
      port_chosen = port_chosen || (nats_.contains(nat) &&
                                    (translated || assigned_in(hop, *source_port_).has_value()));
    }
    if (port_chosen) {
      assign_in(hop, *source_port_, kAnyValue);
      std::erase_if(unexplained, [&](const Change& one) { return one.field == source_port_; });
    }
    if (open || unexplained.empty()) continue;
    open = {packet, path, unexplained[0].field, unexplained[0].value};
    open->path.hops.resize(at + 1);
  }
  return open;
}

OutcomeId SymbolicRewrites::stated(const Packet& packet, OutcomeId id) {
  if (!any_ || (nats_.empty() && !has_watched(id))) return id;
  Outcome outcome = outcomes_[id];
  for (Path& path : outcome.paths) restate(packet, path);
  return outcomes_.intern(std::move(outcome));
}

void SymbolicRewrites::study(const Packet& packet, OutcomeId id, bool ports_only) {
  if (!has_watched(id)) return;
  for (const Path& seen : outcomes_[id].paths) {
    for (Path path = seen;; path = seen) {
      const std::optional<SeenRewrite> open = restate(packet, path);
      if (!open || (ports_only && open->field != source_port_)) break;
      const RewriteFinding finding = explain_rewrite(space_, outcomes_, send_, *open);
      accept(*open, finding);
      // The experiments on a new source address also put several sources on one port.
      if (open->field != source_address(space_.schema())) continue;
      for (std::size_t i = 0; i < finding.packets.size(); ++i) {
        study(finding.packets[i], finding.trials[i], true);
      }
    }
  }
}

void SymbolicRewrites::accept(const SeenRewrite& seen, const RewriteFinding& finding) {
  const Rewrite& hop = seen.path.hops.back();
  any_ = any_ || finding.symbol != seen.value;
  if (finding.symbol == seen.value) {
    constants_.emplace(seen.field, seen.value);
  } else if (finding.symbol != kAnyValue) {
    symbols_[seen.field].push_back(finding.symbol);
  } else if (seen.field == source_port_) {
    nats_.insert(nat_of(seen.sent, hop));
    ++widenings_;
  } else {
    const Site site = site_of(seen.field, hop);
    chosen_.emplace(site, seen.value);
    for (const Value value : finding.others) chosen_.emplace(site, value);
    ++choices_[site];
    ++widenings_;
  }
}

// A copy changes nothing where both fields are equal, so a packet beside it tells if there is one.
void SymbolicRewrites::resolve_ties(std::span<const Packet> packets,
                                    std::vector<OutcomeId>& trials) {
  std::vector<std::size_t> which;
  std::vector<Packet> beside;
  for (std::size_t i = 0; i < packets.size(); ++i) {
    Packet other = packets[i];
    for (const auto& [field, symbols] : symbols_) {
      const std::optional<FieldId> from = opposite_field(space_.schema(), field);
      if (!from || other[field] != other[*from] || !carries(space_.schema(), other, field))
        continue;
      if (std::ranges::none_of(symbols, [](Value v) { return copied_header(v).has_value(); })) {
        continue;
      }
      other = flipped(space_, other, *from, 0).value_or(other);
    }
    if (other == packets[i] || trials[i] == kSilence) continue;
    which.push_back(i);
    beside.push_back(std::move(other));
  }
  if (beside.empty()) return;
  const std::vector<OutcomeId> seen = send_(beside);
  for (std::size_t k = 0; k < which.size(); ++k) {
    const OutcomeId theirs = stated(beside[k], seen[k]);
    OutcomeId& own = trials[which[k]];
    if (same_for(space_.schema(), packets[which[k]], outcomes_[own], outcomes_[theirs])) {
      own = theirs;
    }
  }
}

std::vector<OutcomeId> SymbolicRewrites::send(std::span<const Packet> packets) {
  std::vector<OutcomeId> trials = send_(packets);
  for (std::size_t i = 0; i < trials.size(); ++i) {
    if (nats_.empty() && !has_watched(trials[i])) continue;
    Outcome outcome = outcomes_[trials[i]];
    bool open = false;
    for (Path& path : outcome.paths) open = restate(packets[i], path).has_value() || open;
    if (open) study(packets[i], trials[i], false);
    trials[i] = open ? stated(packets[i], trials[i]) : outcomes_.intern(std::move(outcome));
  }
  if (symbols_.empty()) return trials;
  resolve_ties(packets, trials);
  return trials;
}

void SymbolicRewrites::adopt(const Packet& packet, OutcomeId id) {
  for (const Path& path : outcomes_[id].paths) {
    for (const Rewrite& hop : path.hops) {
      for (const Change& change : hop) {
        if (!is_watched(change) || !is_symbol(change.value)) continue;
        any_ = true;
        if (change.value == kAnyValue) {
          if (change.field == source_port_) nats_.insert(nat_of(packet, hop));
        } else if (std::ranges::count(symbols_[change.field], change.value) == 0) {
          symbols_[change.field].push_back(change.value);
        }
      }
    }
  }
}

}  // namespace nkprobe
