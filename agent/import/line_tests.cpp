#include "agent/import/line_tests.hpp"

#include <algorithm>

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMostRangesTried = 512;  // Of one test, such as a set.
constexpr std::size_t kMostRangesSkirted = 8;
constexpr std::size_t kMostRulesSquared = 250'000;
constexpr std::size_t kDrawsOfABalancedRoute = 64;
constexpr std::size_t kMostBalancedRoutes = 50;

std::vector<Range> some_ranges(const ValueSet& values, std::size_t most, Random& random) {
  std::vector<Range> ranges = values.ranges();
  for (; ranges.size() > most; ranges.pop_back())
    ranges[random.below(ranges.size())] = ranges.back();
  return ranges;
}

}  // namespace

TestMaker::TestMaker(Intent& intent, Random& random)
    : intent_(intent), device_(intent.device()), random_(random), picker_(intent, random) {
  for (const Port& port : intent.config().ports) {
    if (port.address) our_addresses_ = our_addresses_ | ValueSet::of(*port.address);
  }
  const std::size_t rules = device_.rules.size();
  searches_near_ = rules * (rules - std::min(rules, device_.routes.size())) <= kMostRulesSquared;
}

TestMaker::Own TestMaker::own_packets(LineId line) {
  const Spp hits = intent_.hits_of_line(line);
  if (hits == kDrop) return {};
  SppManager& spps = intent_.spps();
  const Regions with = intent_.run(hits);
  Own own{differing(spps, with, intent_.run(hits, {Edit::Kind::kRemove, line}))};
  own.decides = own.packets != kDrop;
  std::vector<Spp> sent;
  std::vector<Spp> others;
  for (const auto& [results, packets] : with) {
    own.meets_unknown = own.meets_unknown || is_unknown(results);
    if (!is_unknown(results)) (results[0].fate == Fate::kSent ? sent : others).push_back(packets);
  }
  // What is forwarded shows more than what is dropped.
  const Spp forwarded = spps.unite(sent);
  if (!own.decides) own.packets = forwarded != kDrop ? forwarded : spps.unite(others);
  return own;
}

LineTests TestMaker::tests_of(LineId line) {
  const Own own = own_packets(line);
  LineTests tests{own.decides, own.meets_unknown};
  const std::vector<RuleId>& rules = intent_.evaluator().rules_of(line);
  for (const RuleId id : rules) {
    const Spp packets =
        rules.size() == 1 ? own.packets : intent_.spps().intersect(own.packets, intent_.hits(id));
    if (packets == kDrop) continue;
    if (device_.lines[line].kind == Line::Kind::kRoute) {
      add_route_tests(device_.rules[id], packets, tests.packets);
    } else {
      add_rule_tests(id, packets, tests.packets);
    }
  }
  return tests;
}

void TestMaker::add_route_tests(const Rule& rule, Spp packets, std::vector<Packet>& tests) {
  picker_.add_corners(packets, {Key::kDst}, tests);
  // A prefix that is one bit shorter takes in the address next to it on one side.
  const Range route = rule.tests.back().values.ranges().at(0);
  const Range whole = range_of(Key::kDst, device_.ipv6);
  if (route != whole) {
    const bool upper = (distance(whole.lo, route.lo) & (distance(route.lo, route.hi) + 1)) != 0;
    Packet beside = tests.back();
    beside[field_of(Key::kDst)] = upper ? route.lo - 1 : route.hi + 1;
    tests.push_back(std::move(beside));
  }
  const std::vector<NextHop>& hops = rule.steps[0].hops;
  if (hops.empty() || !hops[0].via) add_answerable(packets, tests);
  if (hops.size() > 1 && ++balanced_routes_ <= kMostBalancedRoutes) {
    for (std::size_t i = 0; i < kDrawsOfABalancedRoute; ++i) tests.push_back(picker_.draw(packets));
  }
}

void TestMaker::add_rule_tests(RuleId id, Spp packets, std::vector<Packet>& tests) {
  const std::vector<Key>& varied = intent_.scope().varied();
  picker_.add_corners(packets, varied, tests);
  if (intent_.evaluator().rules_of(device_.rules[id].line).size() > kMostRangesSkirted) return;
  tests.push_back(picker_.draw(packets));
  add_answerable(packets, tests);
  for (const Test& test : device_.rules[id].tests) {
    if (std::ranges::find(varied, test.key) == varied.end()) continue;
    const bool several = test.values.ranges().size() > 1;
    for (const Range& range :
         some_ranges(several ? test.values : ValueSet(), kMostRangesTried, random_)) {
      const Spp part = picker_.where(packets, test.key, ValueSet(range));
      if (part == kDrop) continue;
      picker_.add_corners(part, {test.key}, tests);
      if (range.lo == range.hi) tests.pop_back();
    }
    add_near_misses(id, test, packets, tests);
  }
}

void TestMaker::add_near_misses(RuleId id, const Test& test, Spp packets,
                                std::vector<Packet>& tests) {
  SppManager& spps = intent_.spps();
  Spp changed = kDrop;
  if (searches_near_) {
    const Spp around = spps.intersect(spps.exists(field_of(test.key), packets), intent_.packets());
    const Edit wider{.kind = Edit::Kind::kIgnoreKey, .rule = id, .key = test.key};
    changed = differing(spps, intent_.run(around), intent_.run(around, wider));
    if (changed == kDrop) return;
  }
  const ValueSet values =
      searches_near_ ? picker_.values(changed, test.key) : test.values.complement();
  for (const Range& range : some_ranges(test.values, kMostRangesSkirted, random_)) {
    for (const std::optional<Value> value : {values.floor(range.lo), values.ceil(range.hi)}) {
      if (!value) continue;
      tests.push_back(picker_.draw(
          searches_near_ ? picker_.where(changed, test.key, ValueSet::of(*value)) : packets));
      tests.back()[field_of(test.key)] = *value;
    }
  }
}

// Our own addresses are the ones that a reply is sure to reach, and that answer as neighbours.
void TestMaker::add_answerable(Spp packets, std::vector<Packet>& tests) {
  const Spp all = packets;
  const std::vector<Port>& ports = intent_.config().ports;
  std::vector<Spp> own_source;
  for (std::size_t i = 0; i < ports.size(); ++i) {
    if (!ports[i].address || !ports[i].send || !intent_.scope().field(Key::kSrc)) continue;
    const Spp here = picker_.where(packets, Key::kIn, ValueSet::of(static_cast<Value>(i)));
    own_source.push_back(
        picker_.where(here, Key::kSrc, ValueSet::of(ports[i].address.value_or(0))));
  }
  for (const Spp narrower :
       {intent_.spps().unite(own_source), picker_.where(all, Key::kDst, our_addresses_)}) {
    const Spp both = intent_.spps().intersect(packets, narrower);
    if (both != kDrop) packets = both;
  }
  if (packets != all) tests.push_back(picker_.draw(packets));
}

std::vector<Packet> TestMaker::draws_of(LineId line, std::size_t count) {
  const Spp packets = own_packets(line).packets;
  std::vector<Packet> draws;
  while (packets != kDrop && draws.size() < count) draws.push_back(picker_.draw(packets));
  return draws;
}

std::vector<Packet> TestMaker::samples(std::size_t count, const std::vector<Packet>& known) {
  const Scope& scope = intent_.scope();
  std::vector<Packet> samples;
  for (RuleId id = 0; id < device_.rules.size() && samples.size() < count / 4; ++id) {
    const Rule& rule = device_.rules[id];
    if (rule.line != kNoLine || rule.steps[0].op != Op::kFinish || intent_.hits(id) == kDrop)
      continue;
    const Spp packets = intent_.hits(id);
    picker_.add_corners(packets, scope.varied(), samples);
    add_answerable(packets, samples);
    for (std::size_t i = 0; i < count / 100; ++i) samples.push_back(picker_.draw(packets));
  }
  for (std::size_t i = samples.size(); i < count; ++i) {
    Packet packet = scope.widened(scope.space().draw(random_));
    for (const Key key : scope.varied()) {
      if (known.empty() || i % 3 == 0 || random_.below(3) == 0) continue;
      packet[field_of(key)] = known[random_.below(known.size())][field_of(key)];
    }
    samples.push_back(std::move(packet));
  }
  return samples;
}

}  // namespace nkprobe::imports
