#include <algorithm>
#include <utility>

#include "agent/import/draft.hpp"
#include "agent/import/link.hpp"
#include "agent/import/scope.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMostMaskRanges = 65536;
constexpr std::size_t kMostRanges = 8'000'000;  // That masks and reverse paths come to in all.

int width_of(Range range) {
  int bits = 0;
  for (Unsigned size = distance(range.lo, range.hi); size != 0; size >>= 1U) ++bits;
  return bits;
}

// The blocks that meet `within` and whose values equal `wanted` in the bits of `mask`.
class MaskExpander {
 public:
  MaskExpander(Range whole, Unsigned mask, const ValueSet& within)
      : whole_(whole), mask_(mask), within_(within) {}

  std::optional<ValueSet> expand(const ValueSet& wanted) {
    for (const Range& range : wanted.ranges()) {
      for (Value value = range.lo; steps_ <= kMostSteps; ++value) {
        const Unsigned bits = distance(whole_.lo, value);
        ++steps_;
        if ((bits & ~mask_) == 0 && whole_.contains(value)) visit(bits, width_of(whole_));
        if (value >= std::min(range.hi, whole_.hi)) break;
      }
    }
    if (steps_ > kMostSteps || blocks_.size() > kMostMaskRanges) return std::nullopt;
    return ValueSet(std::move(blocks_));
  }

 private:
  static constexpr std::size_t kMostSteps = 4 * kMostMaskRanges;

  // `base` has all that is wanted but for the bits outside the mask among the lowest `free`.
  void visit(Unsigned base, int free) {
    while (free > 0 && (mask_ >> static_cast<unsigned>(free - 1) & 1U) != 0) --free;
    const Range block{advance(whole_.lo, base & ~low_bits(free)),
                      advance(whole_.lo, base | low_bits(free))};
    if (blocks_.size() > kMostMaskRanges) steps_ = kMostSteps;
    if (++steps_ > kMostSteps || within_.ceil(block.lo).value_or(kMaxValue) > block.hi) return;
    if ((mask_ & low_bits(free)) == 0) return blocks_.push_back(block);
    visit(base, free - 1);
    visit(base | Unsigned{1} << static_cast<unsigned>(free - 1), free - 1);
  }

  Range whole_;
  Unsigned mask_;
  const ValueSet& within_;
  std::vector<Range> blocks_;
  std::size_t steps_ = 0;
};

// For each interface, the addresses that the main table routes there.
std::map<Value, ValueSet> addresses_behind(const Device& device) {
  std::vector<const Route*> routes;
  for (const Route& route : device.routes) {
    if (route.main && route.rule.tests.empty()) routes.push_back(&route);
  }
  // Of equal prefixes the best comes last, and hides the others.
  std::ranges::reverse(routes);
  std::ranges::stable_sort(routes, {}, [](const Route* route) {
    return std::pair(route->prefix.lo, ~distance(route->prefix.lo, route->prefix.hi));
  });
  std::map<Value, std::vector<Range>> ranges;
  std::vector<const Route*> open;
  std::optional<Value> next = kMinValue;  // The lowest address that is not yet given out.
  const auto give_up_to = [&](Value last) {
    if (!next || last < *next) return;
    for (const NextHop& hop : open.back()->rule.steps[0].hops)
      ranges[hop.interface].push_back({*next, last});
    next = last == kMaxValue ? std::nullopt : std::optional(last + 1);
  };
  for (const Route* route : routes) {
    for (; !open.empty() && open.back()->prefix.hi < route->prefix.lo; open.pop_back()) {
      give_up_to(open.back()->prefix.hi);
    }
    if (!open.empty() && route->prefix.lo != kMinValue) give_up_to(route->prefix.lo - 1);
    next = route->prefix.lo;
    open.push_back(route);
  }
  for (; !open.empty(); open.pop_back()) give_up_to(open.back()->prefix.hi);
  std::map<Value, ValueSet> behind;
  for (auto& [interface, list] : ranges) behind.emplace(interface, ValueSet(std::move(list)));
  return behind;
}

class Lowering {
 public:
  Lowering(Device& device, const Config& config) : device_(device), config_(config) {}

  void lower() {
    for (ChainId chain = 0; chain < device_.chains.size(); ++chain) {
      for (const RuleId id : std::exchange(device_.chains[chain], {})) lower_rule(chain, id);
    }
  }

 private:
  void lower_rule(ChainId chain, RuleId id) {
    Rule& rule = device_.rules[id];
    Alternatives paths{Tests{}};
    std::erase_if(rule.tests, [&](Test& test) {
      if (test.key == Key::kReversePath && device_.has_routes) {
        paths = reverse_paths(test);
        return true;
      }
      const std::string unsupported = lower_test(test, rule);
      if (unsupported.empty()) return false;
      rule.when = std::max(rule.when, When::kPerhaps);
      if (rule.line != kNoLine) device_.lines[rule.line].unsupported = unsupported;
      return true;
    });
    if (paths.size() == 1 && paths[0].empty()) return device_.chains[chain].push_back(id);
    const Rule whole = rule;
    for (Tests& tests : paths) {
      Rule part = whole;
      for (Test& test : tests) part.tests.push_back(counted_in(std::move(test)));
      device_.add(chain, std::move(part));
    }
  }

  Test counted_in(Test test) {
    ranges_ += test.values.ranges().size();
    if (ranges_ > kMostRanges) {
      throw UserError("the files' masks and reverse-path tests come to more than " +
                      grouped(kMostRanges) + " ranges");
    }
    return test;
  }

  // Why the test cannot be made, if it cannot.
  std::string lower_test(Test& test, const Rule& rule) {
    if (test.key == Key::kReversePath) return "a reverse-path test without the device's routes";
    if (test.key >= Key::kSrcType) test = address_types(test);
    if (!is_packet_key(test.key)) return "";
    const Range whole = range_of(test.key, device_.ipv6);
    if (test.mask) {
      std::optional<ValueSet> values =
          MaskExpander(whole, *test.mask, ValueSet(whole)).expand(test.values);
      if (!values) {
        values = MaskExpander(whole, *test.mask, values_met(test.key)).expand(test.values);
        if (rule.line != kNoLine) device_.lines[rule.line].kind = Line::Kind::kForeign;
      }
      if (!values)
        return "a mask that makes more than " + grouped(kMostMaskRanges) + " ranges of the scope";
      test = counted_in({test.key, *values, test.negated, std::nullopt, test.as_sent});
    }
    if (std::exchange(test.negated, false)) test.values = test.values.complement();
    const bool is_mac = test.key == Key::kEthSrc || test.key == Key::kEthDst;
    if (!is_mac || rule.line == kNoLine || knows_mac(test.key) || treats_hosts_alike(test.values))
      return "";
    return "a test of " + std::string(header_name(header_of(test.key, false))) +
           ", which the config does not set";
  }

  // What a key can hold when a rule looks at it: the scope, and what rules set it to.
  ValueSet values_met(Key key) const {
    ValueSet values;
    const auto add = [&](Key each) {
      const Header header = header_of(each, device_.ipv6);
      if (const auto field = config_.schema.find(header)) values = values | config_.scope[*field];
      for (const Port& port : config_.ports) {
        values = values | ValueSet::of(held_value(config_, port, each));
      }
    };
    add(key);
    if (is_address(key) && config_.schema.find(Header::kFlow))
      add(key == Key::kDst ? Key::kSrc : Key::kDst);
    std::vector<Value> constants;
    for (const Rule& rule : device_.rules) {
      for (const Step& step : rule.steps) {
        if (step.op != Op::kSet || step.key != key) continue;
        if (step.term.kind != Term::Kind::kConstant) return ValueSet::all();
        constants.push_back(step.term.value);
      }
    }
    return values | one_of(key, constants).values;
  }

  bool knows_mac(Key key) const {
    const Header header = header_of(key, false);
    return config_.schema.find(header) || config_.fixed.contains(header) ||
           std::ranges::all_of(config_.ports, [&](const Port& port) {
             return !port.send || (key == Key::kEthSrc ? port.src_mac : port.dst_mac);
           });
  }

  // As a test for broadcast or multicast does.
  static bool treats_hosts_alike(const ValueSet& values) {
    static const ValueSet kHosts = [] {
      std::vector<Range> ranges;
      for (Value first = 0; first < 256; first += 2)
        ranges.push_back({first << 40U, ((first + 1) << 40U) - 1});
      return ValueSet(std::move(ranges));
    }();
    return (values & kHosts).empty() || (kHosts - values).empty();
  }

  Test address_types(const Test& test) const {
    const ValueSet local = local_addresses(device_);
    const ValueSet broadcast = broadcast_addresses(device_);
    const ValueSet multicast = multicast_addresses(device_.ipv6);
    ValueSet values;
    if (test.values.contains(kUnicast)) values = (local | broadcast | multicast).complement();
    if (test.values.contains(kLocal)) values = values | local;
    if (test.values.contains(kBroadcast)) values = values | broadcast;
    if (test.values.contains(kMulticast)) values = values | multicast;
    return {test.key == Key::kSrcType ? Key::kSrc : Key::kDst, values, test.negated, std::nullopt,
            test.as_sent};
  }

  Alternatives reverse_paths(const Test& test) {
    if (behind_.empty()) {
      behind_ = addresses_behind(device_);
      std::vector<Range> all;
      for (const auto& [interface, values] : behind_)
        all.insert(all.end(), values.ranges().begin(), values.ranges().end());
      routed_ = ValueSet(std::move(all));
    }
    const auto wants = [&](ReversePath path) { return test.values.contains(path) != test.negated; };
    if (wants(kOtherWayBack) == wants(kSameWayBack)) {
      return {{{Key::kSrc, wants(kNoWayBack) ? routed_.complement() : routed_}}};
    }
    Alternatives paths;
    std::vector<Value> with_routes;
    for (const auto& [interface, values] : behind_) {
      paths.push_back({equals(Key::kIn, interface),
                       {Key::kSrc, wants(kSameWayBack) ? values : values.complement()}});
      with_routes.push_back(interface);
    }
    if (!wants(kSameWayBack))
      paths.push_back({{Key::kIn, one_of(Key::kIn, with_routes).values.complement()}});
    return paths;
  }

  Device& device_;
  const Config& config_;
  std::map<Value, ValueSet> behind_;
  ValueSet routed_;
  std::size_t ranges_ = 0;
};

}  // namespace

void lower_tests(Device& device, const Config& config) { Lowering(device, config).lower(); }

}  // namespace nkprobe::imports
