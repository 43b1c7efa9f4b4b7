#include <algorithm>
#include <tuple>

#include "agent/import/draft.hpp"
#include "agent/import/link.hpp"
#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "probes/headers.hpp"

namespace nkprobe::imports {
namespace {

constexpr Value kConntrackPriority = -200;
constexpr Value kNatPriority = 100;       // Before routing, its negative.
constexpr Unsigned kOpeningFlags = 0x37;  // Of these, a first packet has only SYN.

ValueSet prefixes(std::string_view texts, bool ipv6) {
  std::vector<Range> ranges;
  for (const std::string_view text : split(texts, ' ')) ranges.push_back(prefix(text, ipv6));
  return ValueSet(std::move(ranges));
}

class PipelineBuilder {
 public:
  PipelineBuilder(Device& device, const Config& config)
      : device_(device), config_(config), ipv6_(device.ipv6) {}

  void build() {
    const ChainId start = device_.start = device_.new_chain();
    const ChainId round_trip = device_.new_chain();
    for (const Tests& opening : openings()) add(round_trip, opening, {Op::kReturn});
    add(round_trip, {}, finish(Fate::kUnknown));
    add(start, {equals(Key::kFlow, kRoundTrip), equals(Key::kPhase, kFirst)},
        enter(Op::kJump, round_trip));
    if (!device_.first_flow_table) return build_router(start);
    if (!device_.hooks.empty() || device_.has_routes) {
      throw UserError("the files hold both flows and a router's rules; import each device alone");
    }
    add(start, {}, enter(Op::kJump, *device_.first_flow_table));
  }

 private:
  void add(ChainId chain, Tests tests, Step step) {
    device_.add(chain, {std::move(tests), {std::move(step)}});
  }

  Value icmp() const { return ipv6_ ? probes::kIcmpv6 : probes::kIcmp; }

  // The packets that open a flow.
  Alternatives openings() const {
    return {{equals(Key::kProto, probes::kUdp)},
            {equals(Key::kProto, probes::kTcp),
             masked(Key::kTcpFlags, probes::kTcpSyn, kOpeningFlags, false)},
            {equals(Key::kProto, icmp()), equals(Key::kIcmpType, probes::echo_request(ipv6_))}};
  }

  void build_router(ChainId start) {
    order_hooks();
    const ChainId routes = route_chain();
    const ChainId own = device_.new_chain();
    add(own, {}, enter(Op::kCall, routes));
    add_hooks(own, {HookPoint::kOutput, HookPoint::kPostrouting});
    add(own, {}, {.op = Op::kOutput, .key = Key::kOut});
    const ChainId input = device_.new_chain();
    add_hooks(input, {HookPoint::kInput});
    add(input, {}, finish(Fate::kLocal));

    add(start, {one_of(Key::kPhase, {kOwnFirst, kOwnAnswer})}, enter(Op::kGoto, own));
    add_unstated(start);
    add_hooks(start, {HookPoint::kIngress, HookPoint::kPrerouting});
    if (device_.is_linux) add_martians(start);
    add(start, {one_of(Key::kDstType, {kLocal, kBroadcast, kMulticast})}, enter(Op::kGoto, input));
    add(start, {}, enter(Op::kCall, routes));
    add(start, {{Key::kTtl, ValueSet(Range{0, 1})}}, drop(std::nullopt));
    if (ipv6_) add(start, {{Key::kSrc, prefixes("fe80::/10", true)}}, drop(std::nullopt));
    add(start, {}, {Op::kCountDown});
    add_hooks(start, {HookPoint::kForward, HookPoint::kPostrouting, HookPoint::kEgress});
    device_.add(start, {{},
                        {set(Key::kEthSrc, any_value()),
                         set(Key::kEthDst, any_value()),
                         {.op = Op::kOutput, .key = Key::kOut}}});
    if (device_.masquerade) add_own_address(*device_.masquerade, Key::kOut, Key::kSrc);
    if (device_.redirect) add_own_address(*device_.redirect, Key::kIn, Key::kDst);
  }

  // Packets whose fate hangs on the kind of device, or on settings that are in no file.
  void add_unstated(ChainId start) {
    const auto unknown = [&](Test test) { add(start, {std::move(test)}, finish(Fate::kUnknown)); };
    if (config_.schema.find(Header::kEthDst)) {
      device_.note(
          "A router takes only frames for its own MAC address, which no file states; leave eth.dst "
          "out of 'fields'.");
      unknown({Key::kEthDst, ValueSet::all()});
    }
    if (config_.schema.find(Header::kVlanId)) unknown(opposite(equals(Key::kVlan, kUntagged)));
    if (ipv6_) {
      std::vector<Value> anycast;
      for (const Range& subnet : device_.subnets) {
        if (distance(subnet.lo, subnet.hi) > 1) anycast.push_back(subnet.lo);
      }
      unknown({Key::kDst,
               prefixes("::/127 fe80::/10 ff00::/8", true) | one_of(Key::kDst, anycast).values});
      unknown({Key::kSrc, prefixes("::/127 ff00::/8", true)});
      unknown(one_of(Key::kProto, {0, 43, 44, 51, 59, 60}));
    } else if (device_.is_linux) {
      unknown({Key::kSrc, broadcast_addresses(device_) - prefixes("255.255.255.255", false)});
    } else {
      const ValueSet special = prefixes("0.0.0.0/8 127.0.0.0/8 224.0.0.0/3", false);
      unknown({Key::kDst, special});
      unknown({Key::kSrc, special | local_addresses(device_) | broadcast_addresses(device_)});
    }
  }

  void add_martians(ChainId start) {
    if (ipv6_) return;
    const ValueSet never = prefixes("0.0.0.0 127.0.0.0/8", false);
    add(start, {{Key::kDst, never}}, drop(Reply::kNone));
    add(start,
        {{Key::kSrc,
          never | prefixes("224.0.0.0/4 255.255.255.255", false) | local_addresses(device_)}},
        drop(Reply::kNone));
    const auto fails = [](int mode) {
      return Test{Key::kReversePath,
                  ValueSet(Range{kNoWayBack, mode == 1 ? kOtherWayBack : kNoWayBack})};
    };
    const auto mode_of = [&](const std::string& name) {
      const auto found = device_.rp_filter.find(name);
      return found == device_.rp_filter.end() ? 0 : found->second;
    };
    for (std::size_t i = 0; i < device_.ports; ++i) {
      const int mode = std::max(mode_of("all"), mode_of(device_.interfaces[i]));
      if (mode > 0)
        add(start, {equals(Key::kIn, static_cast<Value>(i)), fails(mode)}, drop(Reply::kNone));
    }
    if (!device_.rp_filter.empty()) return;
    for (const int mode : {1, 2}) {
      const LineId line =
          add_line(device_, 0, 0, "rp_filter = " + std::to_string(mode), Line::Kind::kSetting);
      device_.add(start, {{fails(mode)}, {drop(Reply::kNone)}, line, When::kDormant});
    }
  }

  ChainId route_chain() {
    std::ranges::stable_sort(device_.routes, {}, [](const Route& route) {
      return std::tuple(route.main, distance(route.prefix.lo, route.prefix.hi), route.prefix.lo,
                        route.rule.tests.empty(), route.metric);
    });
    const ChainId chain = device_.new_chain();
    for (const Route& route : device_.routes) {
      Rule rule = route.rule;
      rule.tests.push_back({Key::kDst, ValueSet(route.prefix)});
      device_.add(chain, std::move(rule));
    }
    if (device_.has_all_routes) {
      add(chain, {},
          drop(device_.is_linux ? std::optional(Reply::kIcmpUnreachable) : std::nullopt));
    } else if (!device_.has_routes) {
      device_.note(
          "No file has the device's routes, so the end of a packet that no rule stops is unknown. "
          "'verify' expects it at some port.");
    }
    return chain;
  }

  ChainId conntrack_chain() {
    const ChainId chain = device_.new_chain();
    const auto state = [&](Tests tests, Term term) {
      device_.add(chain,
                  {std::move(tests), {set(Key::kState, term, kStateTracking), {Op::kReturn}}});
    };
    add(chain, {has_any_bit(Key::kState, kStateUntracked)}, {Op::kReturn});
    state({one_of(Key::kPhase, {kEstablished, kOwnAnswer})}, constant(kStateEstablished));
    state({equals(Key::kPhase, kRelated)}, constant(kStateRelated));
    state({equals(Key::kPhase, kInvalid)}, constant(kStateInvalid));
    for (const Tests& opening : openings()) state(opening, constant(kStateNew));
    // What these come to hangs on settings, and on headers that a probe does not fill in.
    state({one_of(Key::kProto, {probes::kTcp, icmp(), 33, 47, 132, 136})}, any_value());
    state({}, constant(kStateNew));
    return chain;
  }

  void order_hooks() {
    const bool tracks = std::ranges::any_of(device_.hooks, &Hook::translates) ||
                        std::ranges::any_of(device_.rules, [](const Rule& rule) {
                          return std::ranges::count(rule.tests, Key::kState, &Test::key) > 0;
                        });
    for (Hook& hook : device_.hooks) {
      if (!hook.translates) continue;
      const bool source = hook.point == HookPoint::kPostrouting || hook.point == HookPoint::kInput;
      hook.tests = {{Key::kState, ValueSet::of(kStateNew), false,
                     Unsigned{kStateNew} | (source ? kStateSnat : kStateRedirected)}};
    }
    std::ranges::reverse(device_.hooks);  // At one priority, the latest comes first.
    if (tracks) {
      const ChainId chain = conntrack_chain();
      for (const HookPoint point : {HookPoint::kPrerouting, HookPoint::kOutput}) {
        device_.hooks.push_back({point, chain, kConntrackPriority});
      }
    }
    std::ranges::stable_sort(device_.hooks, {}, [](const Hook& hook) {
      const bool source = hook.point == HookPoint::kPostrouting || hook.point == HookPoint::kInput;
      return std::pair(hook.translates ? (source ? kNatPriority : -kNatPriority) : hook.priority,
                       hook.priority);
    });
  }

  void add_hooks(ChainId chain, std::initializer_list<HookPoint> points) {
    for (const HookPoint point : points) {
      for (const Hook& hook : device_.hooks) {
        if (hook.point != point) continue;
        device_.add(chain, {hook.tests, {enter(Op::kCall, hook.chain)}, hook.line, hook.when});
      }
    }
  }

  // Sets a key to the address of an interface, where that has exactly one.
  void add_own_address(ChainId chain, Key interface, Key key) {
    std::map<Value, std::set<Value>> addresses;
    for (const OwnAddress& own : device_.addresses) {
      const bool link_local = ipv6_ && prefix("fe80::/10", true).contains(own.address);
      if (own.interface && !link_local) addresses[*own.interface].insert(own.address);
    }
    for (const auto& [index, own] : addresses) {
      if (own.size() > 1 && key == Key::kSrc) continue;
      device_.add(chain,
                  {{equals(interface, index)}, {set(key, constant(*own.begin())), {Op::kReturn}}});
    }
    add(chain, {}, key == Key::kSrc ? set(key, any_value()) : finish(Fate::kUnknown));
  }

  Device& device_;
  const Config& config_;
  bool ipv6_;
};

}  // namespace

ValueSet local_addresses(const Device& device) {
  std::vector<Value> addresses;
  addresses.reserve(device.addresses.size());
  for (const OwnAddress& own : device.addresses) addresses.push_back(own.address);
  return one_of(Key::kDst, addresses).values;
}

ValueSet broadcast_addresses(const Device& device) {
  if (device.ipv6) return {};
  std::vector<Value> addresses{0xffff'ffff};
  for (const Range& subnet : device.subnets) {
    if (subnet.hi - subnet.lo > 1) addresses.push_back(subnet.hi);
  }
  return one_of(Key::kDst, addresses).values - local_addresses(device);
}

ValueSet multicast_addresses(bool ipv6) {
  return prefixes(ipv6 ? "ff00::/8" : "224.0.0.0/4", ipv6);
}

void build_pipeline(Device& device, const Config& config) {
  PipelineBuilder(device, config).build();
}

}  // namespace nkprobe::imports
