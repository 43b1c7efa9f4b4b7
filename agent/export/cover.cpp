#include "agent/export/cover.hpp"

#include <algorithm>

#include "agent/model/blocks.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostGrown = 300;  // Each costs time in proportion to the whole table.
constexpr std::size_t kMostRegrown = 8;

class Coverer {
 public:
  using List = std::vector<std::pair<Match, std::size_t>>;

  Coverer(SppManager& spps, const Schema& schema, Spp care, std::vector<Demand> demands)
      : spps_(spps), schema_(schema), open_(care), demands_(std::move(demands)) {
    for (FieldId field = 0; field < schema.fields.size(); ++field) {
      domains_.push_back(values_in(spps, care, field));
    }
  }

  std::optional<List> cover(std::size_t limit) {
    const std::vector<Demand> demanded = demands_;
    std::vector<std::optional<Match>> grown(demands_.size());
    while (list_.size() < kMostGrown) {
      const std::optional<std::size_t> best = grow_all(grown);
      if (!best) break;
      if (list_.size() > 2 * limit) return std::nullopt;
      const Match& match = list_.emplace_back(grown[*best].value_or(Match{}), *best).first;
      const Spp taken = match_test(spps_, match);
      open_ = spps_.subtract(open_, taken);
      for (Demand& demand : demands_) demand.needed = spps_.subtract(demand.needed, taken);
      grown[*best].reset();
    }
    prune(demanded);
    for (std::size_t i = 0; i < demands_.size(); ++i) {
      PacketSet rest = packet_set(spps_, demands_[i].needed, open_, limit);
      if (!rest.complete) return std::nullopt;
      for (Match& match : rest.matches) list_.emplace_back(std::move(match), i);
    }
    return list_.size() > limit ? std::nullopt : std::optional(std::move(list_));
  }

 private:
  // Returns the demand with the widest match. One grown earlier stays valid, if not the widest.
  std::optional<std::size_t> grow_all(std::vector<std::optional<Match>>& grown) {
    std::optional<std::size_t> best;
    double widest = -1;
    for (std::size_t i = 0; i < demands_.size(); ++i) {
      if (demands_[i].needed == kDrop) continue;
      std::optional<Match>& match = grown[i];
      if (!match || demands_.size() <= kMostRegrown) match = grow(demands_[i]);
      double share = 1;
      for (const auto& [field, values] : *match) share *= values.size() / domains_[field].size();
      // One that meets its demand goes first, since the others can then grow over it.
      if (spps_.subtract(demands_[i].needed, match_test(spps_, *match)) == kDrop) share += 1;
      if (share > widest) std::tie(best, widest) = std::pair(i, share);
    }
    return best;
  }

  Match grow(const Demand& demand) {
    const Spp forbidden = spps_.subtract(open_, demand.allowed);
    const Packet seed = least_packet(spps_, demand.needed, domains_.size());
    Match match;
    for (FieldId field = 0; field < seed.size(); ++field) {
      match.push_back({field, ValueSet::of(seed[field])});
    }
    // The values of one field that the rest of the match may not be combined with.
    const auto barred = [&](Condition& condition) {
      const ValueSet own = std::exchange(condition.values, ValueSet::all());
      const Spp clash = spps_.intersect(match_test(spps_, match), forbidden);
      condition.values = own;
      return values_in(spps_, clash, condition.field);
    };
    for (Condition& condition : match) {
      if (barred(condition).empty()) condition.values = ValueSet::all();
    }
    std::erase_if(match, [](const Condition& it) { return it.values == ValueSet::all(); });
    for (Condition& condition : match) {
      const ValueSet free = barred(condition).complement();
      const Header header = schema_.fields[condition.field].header;
      const Value value = seed[condition.field];
      if (has_prefixes(header)) {
        const Range around = *std::ranges::find_if(
            free.ranges(), [&](const Range& range) { return range.contains(value); });
        const ValueSet met = ValueSet(largest_block(around, value, address_bits(header))) &
                             domains_[condition.field];
        condition.values = ValueSet(smallest_block({met.lowest(), met.highest()}));
      } else {
        condition.values = free & domains_[condition.field];
      }
    }
    // A range that holds only packets of earlier matches would be noise.
    const Spp gained = spps_.intersect(match_test(spps_, match), demand.needed);
    for (Condition& condition : match) {
      const ValueSet useful = values_in(spps_, gained, condition.field);
      std::vector<Range> ranges = condition.values.ranges();
      std::erase_if(ranges, [&](const Range& it) { return (useful & ValueSet(it)).empty(); });
      condition.values = ValueSet(std::move(ranges));
    }
    return match;
  }

  // Takes out each match that the others make needless.
  void prune(const std::vector<Demand>& demanded) {
    std::vector<Spp> tests;
    for (const auto& [match, demand] : list_) tests.push_back(match_test(spps_, match));
    for (std::size_t i = list_.size(); i-- > 0 && list_.size() < kMostGrown / 4;) {
      Spp rest = spps_.intersect(tests[i], demanded[list_[i].second].allowed);
      bool harmless = true;
      for (std::size_t other = 0; other < list_.size() && harmless; ++other) {
        if (other == i) continue;
        const Spp met = spps_.intersect(rest, tests[other]);
        harmless = other < i || spps_.subtract(met, demanded[list_[other].second].allowed) == kDrop;
        rest = spps_.subtract(rest, met);
      }
      const auto unmet = [&](const Demand& it) {
        return spps_.intersect(rest, it.needed) != kDrop;
      };
      if (!harmless || std::ranges::any_of(demanded, unmet)) continue;
      list_.erase(list_.begin() + static_cast<std::ptrdiff_t>(i));
      tests.erase(tests.begin() + static_cast<std::ptrdiff_t>(i));
    }
  }

  SppManager& spps_;
  const Schema& schema_;
  Spp open_;  // The packets that no match has taken yet.
  std::vector<Demand> demands_;
  std::vector<ValueSet> domains_;
  List list_;
};

}  // namespace

std::optional<std::vector<std::pair<Match, std::size_t>>> cover(SppManager& spps,
                                                                const Schema& schema, Spp care,
                                                                std::vector<Demand> demands,
                                                                std::size_t limit) {
  return Coverer(spps, schema, care, std::move(demands)).cover(limit);
}

}  // namespace nkprobe
