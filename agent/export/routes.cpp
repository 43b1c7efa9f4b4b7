#include "agent/export/routes.hpp"

#include <algorithm>
#include <map>
#include <optional>
#include <set>
#include <utility>

#include "agent/export/prefixes.hpp"
#include "agent/model/blocks.hpp"
#include "agent/model/values.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostPrefixesInADefault = 3;

class RouteWriter {
 public:
  RouteWriter(const Model& model, const SwitchActions& actions,
              const std::vector<RouteChoice>& choices, bool may_drop)
      : schema_(model.schema),
        spps_(*model.spps),
        actions_(actions),
        choices_(choices),
        may_drop_(may_drop) {}

  Routes write() {
    const Spp care = actions_.packets;
    std::vector<Spp> tests;
    tests.reserve(choices_.size() + 1);
    for (const RouteChoice& choice : choices_) tests.push_back(choice.allowed);
    tests.push_back(care);
    const auto step_down = [&](FieldId field, Value value) {
      std::vector<Spp> below = tests;
      for (Spp& test : below) {
        if (spps_.field(test) == field) test = spps_.run_at(test, value).keep;
      }
      return below;
    };
    FieldId field = 0;
    for (; field + 1 < schema_.fields.size(); ++field) {
      const ValueSet values = values_in(spps_, care, field);
      if (values.size() > 1 && !(actions_.sw && schema_.fields[field].header == Header::kSwitch))
        break;
      tests = step_down(field, values.lowest());
    }
    std::set<Value> starts{kMinValue};
    for (const Spp test : tests) {
      if (spps_.field(test) != field) continue;
      for (const Run& run : spps_.runs(test)) starts.insert(run.lo);
    }
    std::vector<Stretch> stretches;
    for (const Value start : starts) {
      std::vector<Spp> below = step_down(field, start);
      const Spp all = below.back();
      below.pop_back();
      std::vector<std::size_t> best = best_choices(all, below);
      if (stretches.empty() || best != stretches.back().choices) {
        stretches.push_back({start, std::move(best)});
      }
    }
    return list_routes(field, stretches);
  }

 private:
  // The share of all combinations of the fields' values that a test holds for.
  double share_of(Spp test) {
    if (test == kDrop || test == kSkip) return test == kSkip ? 1 : 0;
    if (const auto known = shares_.find(test); known != shares_.end()) return known->second;
    const FieldId field = spps_.field(test);
    if (!domains_.contains(field)) {
      domains_[field] = values_in(spps_, actions_.packets, field);
    }
    double share = 0;
    for (const Branch& branch : branches_of(spps_, test)) {
      share += branch.values.size() / domains_[field].size() * share_of(branch.child);
    }
    return shares_[test] = share;
  }

  // The choices that are right for most of the packets with a value of the routing field. A drop
  // is one only where all of them are dropped, since a filter says it better.
  std::vector<std::size_t> best_choices(Spp care, const std::vector<Spp>& allowed) {
    Spp dropped = kDrop;
    for (std::size_t i = 0; i < allowed.size(); ++i) {
      if (is_drop(choices_[i].action)) dropped = spps_.unite(dropped, allowed[i]);
    }
    const bool drops = dropped == care;
    std::vector<std::size_t> best;
    if (care == kDrop || (drops && !may_drop_)) return best;
    double most = 0;
    for (std::size_t i = 0; i < allowed.size(); ++i) {
      if (allowed[i] == kDrop || is_drop(choices_[i].action) != drops) continue;
      const double share = allowed[i] == care ? 2 : share_of(allowed[i]);
      if (share > most) best.clear();
      if (share >= most) best.push_back(i);
      most = std::max(most, share);
    }
    return best;
  }

  // The commonest kind of drop, which is then the default route.
  std::optional<std::size_t> default_drop(const std::vector<Stretch>& stretches) const {
    std::map<std::size_t, std::size_t> uses;
    for (const Stretch& stretch : stretches) {
      for (const std::size_t choice : stretch.choices) {
        if (is_drop(choices_[choice].action)) ++uses[choice];
      }
    }
    if (uses.empty()) return std::nullopt;
    return std::ranges::max_element(uses, {}, [](const auto& it) { return it.second; })->first;
  }

  Routes list_routes(FieldId field, const std::vector<Stretch>& stretches) {
    const std::optional<std::size_t> otherwise = default_drop(stretches);
    const Header header = schema_.fields.empty() ? Header::kOther : schema_.fields[field].header;
    // In NKPL an address is any number, and prefixes can say nothing of those that are none.
    const auto is_plain = [&](const Stretch& stretch, bool within) {
      return stretch.choices.empty() || address_bits(header) == 128 ||
             (within && otherwise && std::ranges::binary_search(stretch.choices, *otherwise));
    };
    const Range space = header_range(header);
    const bool prefixes =
        has_prefixes(header) &&
        is_plain(stretches[0], stretches.size() == 1 || stretches[1].lo >= space.lo) &&
        is_plain(stretches.back(), stretches.back().lo <= advance(space.hi, 1));
    const RouteList list =
        prefixes ? prefix_routes(stretches, space, otherwise) : value_routes(stretches, otherwise);
    // From the last route to the first, each is laid over those after it.
    std::map<Value, std::size_t> chosen{{kMinValue, list.otherwise}};
    for (auto route = list.routes.rbegin(); route != list.routes.rend(); ++route) {
      for (const Range& range : route->first.ranges()) {
        if (range.hi != kMaxValue) {
          chosen.emplace(range.hi + 1, (--chosen.upper_bound(range.hi))->second);
        }
        chosen.erase(chosen.lower_bound(range.lo), chosen.upper_bound(range.hi));
        chosen[range.lo] = route->second;
      }
    }
    std::vector<std::vector<Range>> ranges(choices_.size());
    for (auto at = chosen.begin(); at != chosen.end(); ++at) {
      const auto next = std::next(at);
      ranges[at->second].push_back({at->first, next == chosen.end() ? kMaxValue : next->first - 1});
    }
    Routes routes{field};
    for (const auto& [values, choice] : list.routes) {
      routes.rules.push_back({{{field, values}}, choices_[choice].action});
    }
    // Where few addresses are left, a default route would claim more than was seen.
    const ValueSet rest =
        ValueSet(ranges[list.otherwise]) & values_in(spps_, actions_.packets, field);
    routes.rules.push_back({{}, choices_[list.otherwise].action});
    if (prefixes && !otherwise && !rest.empty()) {
      const Range block = smallest_block({rest.lowest(), rest.highest()});
      const ValueSet in_scope = ValueSet(block) & values_in(spps_, actions_.packets, field);
      const bool few = format_values(header, in_scope).size() <= kMostPrefixesInADefault;
      const ValueSet claimed = few ? in_scope : ValueSet(block);
      if (claimed != ValueSet(space)) routes.rules.back().match = {{field, claimed}};
    }
    for (std::vector<Range>& own : ranges) {
      routes.decided.push_back(spps_.test(field, ValueSet(std::move(own))));
    }
    return routes;
  }

  const Schema& schema_;
  SppManager& spps_;
  const SwitchActions& actions_;
  const std::vector<RouteChoice>& choices_;
  bool may_drop_;
  std::map<FieldId, ValueSet> domains_;
  absl::flat_hash_map<Spp, double> shares_;
};

}  // namespace

Routes plain_routes(const Model& model, const SwitchActions& actions,
                    const std::vector<RouteChoice>& choices, bool may_drop) {
  return RouteWriter(model, actions, choices, may_drop).write();
}

}  // namespace nkprobe
