#include "agent/live/equivalence/questions.hpp"

#include <algorithm>
#include <utility>

#include "agent/live/membership/trial_summary.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostBoundaries = 2'000'000;
// A few boundaries that no short prefix explains are host routes or ports; many may be a hash.
constexpr std::size_t kFineBoundariesBeforeSuspicion = 6;
constexpr std::size_t kSuspicionsARound = 4;
constexpr std::size_t kManyBoundaries = 64;
constexpr double kFirmTrials = 2;

}  // namespace

ChartScope chart_scope(const Space& space) {
  std::vector<ChartScope::Product> entries(space.entries());
  for (std::size_t entry = 0; entry < entries.size(); ++entry) {
    const Packet lowest = space.at(entry, 0);
    for (const Value value : lowest) entries[entry].push_back(ValueSet::of(value));
    for (const FieldId field : space.varied()) {
      entries[entry][field] = space.domain(entry, field).values();
    }
  }
  return {std::move(entries), space.switch_field(), space.varied()};
}

Questions::Questions(const Space& space, RetryingProber& prober, MembershipOracle& oracle,
                     Spending& spending)
    : space_(space),
      prober_(prober),
      oracle_(oracle),
      spending_(spending),
      revision_(oracle.revision()),
      boundaries_by_field_(space.schema().fields.size()) {}

// What a probe will cost is only known afterwards, so half of what is left is offered at a time.
std::size_t Questions::affordable(std::span<const Packet> packets, Step step, double trials) const {
  const double left = spending_.left(step);
  if (left > 0) {
    const double offered = std::max(left / 2, std::min(left, spending_.whole() / 100));
    const double count = offered / (trials * spending_.probe_cost()) + 1;
    return static_cast<std::size_t>(std::min(count, static_cast<double>(packets.size())));
  }
  if (!spending_.may_retrace()) return 0;
  const auto is_stored = [&](const Packet& packet) {
    return prober_.store().find(packet) != nullptr;
  };
  return static_cast<std::size_t>(std::ranges::find_if_not(packets, is_stored) - packets.begin());
}

bool Questions::send(const std::function<void()>& work) {
  if (spending_.unless_exhausted(work)) return !revised();
  declined_ = true;
  return false;
}

ChartOracle::Answers Questions::answer(std::span<const Packet> packets,
                                       std::span<const OutcomeId> expected) {
  if (revised()) return std::nullopt;
  std::vector<Label> labels;
  labels.reserve(packets.size());
  while (labels.size() < packets.size()) {
    std::span<const Packet> part = packets.subspan(labels.size());
    part = part.first(affordable(part, step_, expected.empty() ? kFirmTrials : 1));
    if (part.empty()) {
      declined_ = true;
      return std::nullopt;
    }
    const std::uint64_t sent = spending_.packets_sent();
    const std::size_t answered = prober_.store().answered();
    std::vector<OutcomeId> ids;
    const bool given = send([&] {
      ids = expected.empty() ? oracle_.settle(part)
                             : oracle_.glance(part, expected.subspan(labels.size(), part.size()));
    });
    if (!given) return std::nullopt;
    for (const OutcomeId id : ids) labels.push_back(static_cast<Label>(id));
    const std::size_t gained =
        prober_.store().answered() - std::min(answered, prober_.store().answered());
    spending_.count(std::min(part.size(), gained), spending_.packets_sent() - sent);
    asked_.resize(prober_.store().places());
    for (const Packet& packet : part) {
      const ProbeCache::Index index = prober_.place(packet);
      if (!asked_[index]) ++asked_count_;
      asked_[index] = true;
    }
  }
  return labels;
}

ChartOracle::Answers Questions::ask(std::span<const Packet> packets) { return answer(packets, {}); }

ChartOracle::Answers Questions::glance(std::span<const Packet> packets,
                                       std::span<const Label> expected) {
  std::vector<OutcomeId> ids;
  ids.reserve(expected.size());
  for (const Label label : expected) ids.push_back(OutcomeId{label});
  return answer(packets, ids);
}

// A delivery needs no repeat whatever is expected, so a drop is what to expect.
ChartOracle::Answers Questions::guide(std::span<const Packet> packets, std::span<const Ends> ends) {
  if (!oracle_.hashed_fields().empty()) return ask(packets);
  std::vector<OutcomeId> ids;
  ids.reserve(ends.size());
  for (const auto& [lo, hi] : ends) {
    ids.push_back(OutcomeId{has_drop(oracle_.outcomes()[OutcomeId{lo}]) ? lo : hi});
  }
  return answer(packets, ids);
}

bool Questions::accept(std::span<const Gap> boundaries) {
  boundaries_ += boundaries.size();
  if (boundaries_ > kMostBoundaries) {
    throw Inconclusive(
        "the target's behaviour changes at millions of places, so prefixes and ranges do not "
        "describe it; narrow the scope");
  }
  std::vector<const Gap*> fine;
  std::vector<const Gap*> many;
  for (const Gap& gap : boundaries) {
    if (!MembershipOracle::can_be_hashed(space_.schema().fields[gap.field].header)) continue;
    const bool crowded = ++boundaries_by_field_[gap.field] >= kManyBoundaries;
    if (gap.hi % 16 != 0) {
      fine.push_back(&gap);
    } else if (crowded) {
      many.push_back(&gap);
    }
  }
  fine_boundaries_ += fine.size();
  if (fine_boundaries_ < kFineBoundariesBeforeSuspicion) fine.clear();
  const std::vector<const Gap*>& suspects = fine.empty() ? many : fine;
  for (std::size_t i = 0; i < suspects.size(); i += suspects.size() / kSuspicionsARound + 1) {
    if (spending_.left(step_) <= 0) break;
    Packet packet = suspects[i]->packet;
    packet[suspects[i]->field] = suspects[i]->hi;
    if (!send([&] { oracle_.suspect(packet, suspects[i]->field); })) return false;
  }
  return true;
}

}  // namespace nkprobe
