// Random networks with the shape of live targets, for tests and benchmarks.
#pragma once

#include <algorithm>
#include <map>
#include <random>

#include "learner/netkat/automaton.hpp"

namespace nkprobe {

struct NetworkShape {
  int routers = 1;    // With more than one, a trace has every hop.
  int ports = 4;      // Edge ports of each router.
  int prefixes = 30;  // Of /12 to /24 in a /8, or of /36 to /48 in a /32 for IPv6.
  int hosts = 0;      // Routes for one address.
  int filters = 0;    // Rules that drop, each on one to three fields...
  int rewrites = 0;   // ...and rules that set the DSCP.
  bool ipv6 = false;
  bool ttl = false;     // Each router counts it down.
  bool copies = false;  // Some routes have several ports, and no copy leaves where it came in.
};

class SyntheticNetwork {
 public:
  enum : FieldId { kSw, kDst, kPt, kSrc, kProto, kDport, kDscp, kTtl };

  SyntheticNetwork(SppManager& spps, const NetworkShape& shape, std::uint64_t seed)
      : spps_(spps), shape_(shape), random_(seed) {
    wire();
    choose_routes();
    std::vector<Spp> dropped(routers(), kDrop);
    std::vector<Spp> rewrite(routers(), kSkip);
    for (int i = 0; i < shape.filters; ++i) {
      Spp& filter = dropped[below(shape.routers)];
      filter = spps.unite(filter, random_match());
    }
    for (int i = 0; i < shape.rewrites; ++i) {
      Spp& before = rewrite[below(shape.routers)];
      const Spp match = random_match();
      before = spps.unite(spps.sequence(match, spps.assign(kDscp, 8 + 2 * i)),
                          spps.sequence(spps.negate(match), before));
    }
    State state{kDrop, {{1, kDrop}}};
    for (std::size_t sw = 0; sw < routers(); ++sw) add_router(sw, dropped[sw], rewrite[sw], state);
    target_ = trim(spps, {{state, state}}, scope());
  }

  const Automaton& target() const { return target_; }

  std::vector<Field> fields() const {
    std::vector<Field> fields(shape_.ttl ? kTtl + 1 : kTtl);
    if (shape_.ttl) fields[kTtl].counter = Range{0, 255};
    return fields;
  }

  Spp scope() const {
    Spp scope = shape_.ttl ? within(kTtl, {1, 64}) : kSkip;
    for (const Spp test : {spps_.test(kDscp, 0), within(kDport, {0, 65535}),
                           spps_.test(kProto, ValueSet({{6, 6}, {17, 17}})),
                           within(kSrc, addresses()), within(kPt, {1, shape_.ports}),
                           within(kDst, addresses()), within(kSw, {0, shape_.routers - 1})}) {
      scope = spps_.sequence(test, scope);
    }
    return scope;
  }

 private:
  static constexpr Value kDropped = -2;
  static constexpr Value kFirstLinkPort = 100;  // Plus the number of the router at the other end.

  struct Route {
    Range prefix;
    std::size_t owner;
    std::vector<Value> ports;  // At the owner; none for a black hole.
  };

  std::size_t routers() const { return static_cast<std::size_t>(shape_.routers); }
  std::size_t below(int bound) { return random_() % static_cast<std::size_t>(bound); }
  Value edge_port() { return 1 + static_cast<Value>(below(shape_.ports)); }
  Spp within(FieldId field, Range range) const { return spps_.test(field, ValueSet(range)); }
  unsigned free_bits() const { return shape_.ipv6 ? 96 : 24; }

  Range addresses() const {
    const Value lo = shape_.ipv6 ? ipv6_value(Unsigned{0x20010db8} << 96U) : Value{10} << 24U;
    return {lo, advance(lo, (Unsigned{1} << free_bits()) - 1)};
  }

  // `length` counts from the end of the scope's own prefix.
  Range random_prefix(std::size_t length) {
    const Unsigned size = Unsigned{1} << (free_bits() - length);
    const Value lo = advance(addresses().lo, size * (random_() % (std::uint64_t{1} << length)));
    return {lo, advance(lo, size - 1)};
  }

  Spp random_match() {
    constexpr std::array<Value, 6> kServices{22, 23, 53, 80, 443, 8080};
    const Value service = kServices[below(kServices.size())];
    const auto first = static_cast<Value>(below(60000));
    const Value last = first + static_cast<Value>(below(5000));
    std::vector<Spp> tests{spps_.test(kPt, edge_port()), within(kSrc, random_prefix(2 + below(3))),
                           within(kDst, random_prefix(2 + below(3))),
                           spps_.test(kProto, below(2) == 0 ? 6 : 17),
                           within(kDport, below(2) == 0 ? Range{service, service}  //
                                                        : Range{first, last})};
    Spp match = kSkip;
    for (std::size_t count = 1 + below(3); count > 0; --count) {
      std::swap(tests[below(static_cast<int>(tests.size()))], tests.back());
      match = spps_.intersect(match, tests.back());
      tests.pop_back();
    }
    return match;
  }

  // A random tree with some more links, and the next hop from each router to each other.
  void wire() {
    std::vector<std::vector<std::size_t>> neighbours(routers());
    for (int sw = 1; sw < shape_.routers; ++sw) {
      for (int links = sw % 3 == 0 ? 2 : 1; links > 0; --links) {
        const std::size_t other = below(sw);
        neighbours[static_cast<std::size_t>(sw)].push_back(other);
        neighbours[other].push_back(static_cast<std::size_t>(sw));
      }
    }
    for (std::size_t owner = 0; owner < routers(); ++owner) {
      std::vector<std::size_t> queue{owner};
      next_hop_[{owner, owner}] = owner;
      for (std::size_t i = 0; i < queue.size(); ++i) {
        for (const std::size_t sw : neighbours[queue[i]]) {
          if (next_hop_.try_emplace({sw, owner}, queue[i]).second) queue.push_back(sw);
        }
      }
    }
  }

  void choose_routes() {
    routes_.push_back({addresses(), 0, {1}});
    for (int i = 0; i < shape_.prefixes + shape_.hosts; ++i) {
      // Long prefixes are the common ones, as in real tables.
      const std::size_t length = 4 + std::max({below(13), below(13), below(13)});
      Route route{random_prefix(i < shape_.prefixes ? length : 24), below(shape_.routers), {}};
      const std::size_t count = shape_.copies && below(4) == 0 ? 2 + below(6) : 1;
      if (below(10) != 0) {
        std::generate_n(back_inserter(route.ports), count, [&] { return edge_port(); });
      }
      routes_.push_back(std::move(route));
    }
    std::stable_sort(routes_.begin(), routes_.end(), [](const Route& a, const Route& b) {
      return distance(a.prefix.lo, a.prefix.hi) > distance(b.prefix.lo, b.prefix.hi);
    });
    for (const Route& route : routes_) {
      const auto after = winners_.upper_bound(route.prefix.hi + 1);
      winners_[route.prefix.hi + 1] = after == winners_.begin() ? nullptr : prev(after)->second;
      winners_[route.prefix.lo] = &route;
    }
  }

  Spp count_down() {
    if (!shape_.ttl) return kSkip;
    std::vector<Run> runs;
    for (Value ttl = 2; ttl <= 255; ++ttl) runs.push_back({ttl, kDrop, {{ttl - 1, kSkip}}});
    runs.push_back({256, kDrop, {}});
    return spps_.make(kTtl, std::move(runs));
  }

  void add_router(std::size_t sw, Spp dropped, Spp rewrite, State& state) {
    std::vector<Run> exits;
    std::map<std::size_t, std::vector<Range>> onward;
    for (auto at = winners_.begin(); at != winners_.end(); ++at) {
      const Route* route = at->second;
      exits.push_back({at->first, kDrop, {}});
      if (route == nullptr) continue;
      if (route->owner != sw) {
        onward[next_hop_.at({sw, route->owner})].push_back({at->first, next(at)->first - 1});
        continue;
      }
      for (const Value port : route->ports) {
        const Spp from = shape_.copies ? spps_.negate(spps_.test(kPt, port)) : kSkip;
        exits.back().keep =
            spps_.unite(exits.back().keep, spps_.sequence(from, spps_.assign(kPt, port)));
      }
    }
    Spp steps = kDrop;
    for (auto& [other, ranges] : onward) {
      const Spp link = spps_.sequence(spps_.assign(kSw, static_cast<Value>(other)),
                                      spps_.assign(kPt, kFirstLinkPort + static_cast<Value>(sw)));
      steps = spps_.unite(steps, spps_.sequence(spps_.test(kDst, ValueSet(ranges)), link));
    }
    const Spp here = spps_.test(kSw, static_cast<Value>(sw));
    const Spp passed =
        spps_.sequence(spps_.subtract(here, dropped), spps_.sequence(rewrite, count_down()));
    steps = spps_.sequence(passed, steps);
    const Spp delivered = spps_.sequence(passed, spps_.make(kDst, std::move(exits)));
    const Spp lost = spps_.subtract(here, spps_.backward(spps_.unite(steps, delivered)));
    state.observation = spps_.unite(
        {state.observation, delivered, spps_.sequence(lost, spps_.assign(kPt, kDropped))});
    state.transitions[0].label = spps_.unite(state.transitions[0].label, steps);
  }

  SppManager& spps_;
  NetworkShape shape_;
  std::mt19937_64 random_;
  std::map<std::pair<std::size_t, std::size_t>, std::size_t> next_hop_;
  std::vector<Route> routes_;
  std::map<Value, const Route*> winners_;  // From each address on, the longest prefix that has it.
  Automaton target_;
};

}  // namespace nkprobe
