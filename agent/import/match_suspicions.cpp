// A line whose prefix, port or other test has changed.
#include <map>
#include <set>

#include "agent/import/suspicions.hpp"
#include "agent/model/blocks.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMostNearRules = 64;  // For one mismatch.
constexpr std::size_t kMostNearRoutes = 2;
constexpr std::size_t kMostHitsWeighed = 300;

// The one test that keeps a packet from matching, by its values as sent.
const Test* only_failing(const Rule& rule, const Packet& wide) {
  const Test* failing = nullptr;
  for (const Test& test : rule.tests) {
    if (!is_packet_key(test.key) || test.values.contains(wide[field_of(test.key)])) continue;
    if (failing != nullptr || test.values.empty()) return nullptr;
    failing = &test;
  }
  return failing;
}

class MatchSuspicions {
 public:
  MatchSuspicions(const Intent& intent, const Evidence& evidence)
      : intent_(intent), device_(intent.device()), evidence_(evidence) {}

  void add_candidates(const Observation& mismatch) {
    for (const RuleId id : mismatch.path) {
      for (const Key key : intent_.scope().varied()) add_candidate(id, key);
    }
    std::multimap<Unsigned, std::pair<RuleId, Key>> near;
    for (RuleId id = 0; id < device_.rules.size(); ++id) {
      const Test* test = only_failing(device_.rules[id], mismatch.wide);
      if (test == nullptr || !may_change(id, test->key)) continue;
      const Value value = mismatch.wide[field_of(test->key)];
      const Range both = smallest_block(
          {std::min(value, test->values.lowest()), std::max(value, test->values.highest())});
      near.insert({distance(both.lo, both.hi), {id, test->key}});
      if (near.size() > kMostNearRules) near.erase(std::prev(near.end()));
    }
    std::size_t routes = 0;
    for (const auto& [size, candidate] : near) {
      if (kind_of(candidate.first) != Line::Kind::kRoute || ++routes <= kMostNearRoutes)
        candidates_.insert(candidate);
    }
  }

  std::vector<Suspicion> weigh() {
    std::vector<Suspicion> found;
    for (const auto& [rule, key] : candidates_) {
      Suspicion suspicion{.kind = Suspicion::Kind::kOtherMatch,
                          .line = device_.rules[rule].line,
                          .rule = rule,
                          .key = key};
      if (holds_up(suspicion)) found.push_back(std::move(suspicion));
    }
    return found;
  }

 private:
  enum class Side : std::uint8_t { kInside, kOutside, kEither };

  Line::Kind kind_of(RuleId id) const { return device_.lines[device_.rules[id].line].kind; }

  bool may_change(RuleId id, Key key) const {
    const Rule& rule = device_.rules[id];
    if (rule.line == kNoLine || rule.steps[0].op == Op::kCall ||
        std::ranges::count(intent_.scope().varied(), key) == 0)
      return false;
    return key != Key::kFlow && (kind_of(id) == Line::Kind::kRule ||
                                 (kind_of(id) == Line::Kind::kRoute && key == Key::kDst));
  }

  void add_candidate(RuleId id, Key key) {
    if (may_change(id, key)) candidates_.emplace(id, key);
  }

  bool hits(std::size_t index, RuleId rule) const {
    return std::ranges::count(evidence_.all()[index].path, rule) > 0;
  }
  Value value_in(std::size_t index, Key key) const {
    return evidence_.all()[index].wide[field_of(key)];
  }

  // Whether the wire shows that the rule matched the packet, or that it did not.
  Side side_of(std::size_t index, const Suspicion& suspicion) const {
    const Observation& it = evidence_.all()[index];
    const bool hit = hits(index, suspicion.rule);
    if (!hit) {
      const Test* failing = only_failing(device_.rules[suspicion.rule], it.wide);
      if (failing == nullptr || failing->key != suspicion.key) return Side::kEither;
    }
    const Agreement other =
        evidence_.agreement(index, {.kind = hit ? Edit::Kind::kRemove : Edit::Kind::kIgnoreKey,
                                    .rule = suspicion.rule,
                                    .key = suspicion.key});
    if (other == Agreement::kUnsure || other == it.agreement) return Side::kEither;
    return hit == (it.agreement == Agreement::kYes) ? Side::kInside : Side::kOutside;
  }

  // The least that a test of the same shape must match, to take in these values.
  ValueSet hull(const Suspicion& suspicion, const ValueSet& inside) const {
    ValueSet stated(range_of(suspicion.key, device_.ipv6));
    for (const Test& test : device_.rules[suspicion.rule].tests) {
      if (test.key == suspicion.key) stated = stated & test.values;
    }
    if (stated.ranges().size() != 1 || suspicion.key == Key::kIn || suspicion.key == Key::kProto)
      return inside;
    const Range span{inside.lowest(), inside.highest()};
    const bool is_prefix =
        is_address(suspicion.key) && smallest_block(stated.ranges()[0]) == stated.ranges()[0];
    return ValueSet(is_prefix ? smallest_block(span) : span);
  }

  bool holds_up(Suspicion& suspicion) const {
    std::vector<Value> inside;
    std::vector<Value> outside;
    const auto weigh_one = [&](std::size_t index) {
      const Side side = side_of(index, suspicion);
      if (side != Side::kEither)
        (side == Side::kInside ? inside : outside).push_back(value_in(index, suspicion.key));
      if (side == Side::kInside) suspicion.inside.push_back(index);
      return side != Side::kEither;
    };
    for (const std::size_t index : evidence_.mismatches()) {
      if (weigh_one(index)) suspicion.explained.push_back(index);
    }
    if (suspicion.explained.empty()) return false;
    // The first are its corners, and the last were sent to try this very suspicion.
    const std::vector<std::size_t>& hits = evidence_.matching(suspicion.line);
    for (std::size_t i = 0; i < hits.size(); ++i) {
      const bool near_an_end = std::min(i, hits.size() - i) < kMostHitsWeighed;
      if (near_an_end && evidence_.all()[hits[i]].agreement == Agreement::kYes) weigh_one(hits[i]);
    }
    if (inside.empty()) return false;
    if (outside.empty() && std::ranges::none_of(suspicion.inside, [&](auto it) {
          return this->hits(it, suspicion.rule);
        })) {
      suspicion.kind = Suspicion::Kind::kNewMatch;
    }
    suspicion.values = hull(suspicion, one_of(suspicion.key, inside).values);
    if (!(suspicion.values & one_of(suspicion.key, outside).values).empty()) return false;
    return !takes_from_longer_route(suspicion) && !is_refuted(suspicion);
  }

  // A route with another prefix can take packets only from a shorter one.
  bool takes_from_longer_route(const Suspicion& suspicion) const {
    const auto is_no_shorter = [&](RuleId id) {
      const Rule& rule = device_.rules[id];
      return id != suspicion.rule && rule.line != kNoLine && kind_of(id) == Line::Kind::kRoute &&
             (rule.tests.back().values - suspicion.values).empty();
    };
    return kind_of(suspicion.rule) == Line::Kind::kRoute &&
           std::ranges::any_of(suspicion.explained, [&](std::size_t index) {
             return !hits(index, suspicion.rule) &&
                    std::ranges::any_of(evidence_.all()[index].path, is_no_shorter);
           });
  }

  bool is_refuted(const Suspicion& suspicion) const {
    for (std::size_t index = 0; index < evidence_.all().size(); ++index) {
      if (evidence_.all()[index].agreement == Agreement::kYes &&
          suspicion.values.contains(value_in(index, suspicion.key)) &&
          !hits(index, suspicion.rule) && side_of(index, suspicion) == Side::kOutside) {
        return true;
      }
    }
    return false;
  }

  const Intent& intent_;
  const Device& device_;
  const Evidence& evidence_;
  std::set<std::pair<RuleId, Key>> candidates_;
};

}  // namespace

std::vector<Suspicion> match_suspicions(const Intent& intent, const Evidence& evidence,
                                        const std::vector<std::size_t>& mismatches) {
  MatchSuspicions search(intent, evidence);
  for (const std::size_t mismatch : mismatches) search.add_candidates(evidence.all()[mismatch]);
  return search.weigh();
}

}  // namespace nkprobe::imports
