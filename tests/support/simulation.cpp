#include "tests/support/simulation.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <utility>

#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::uint64_t kLateUntil = 3000;

class SimulatedWire : public Wire {
 public:
  SimulatedWire(Simulation& simulation, const Config& config, OutcomeTable& outcomes)
      : simulation_(simulation), config_(config), outcomes_(outcomes) {}

  std::vector<OutcomeId> send(std::span<const Packet> packets) override {
    const std::uint64_t budget = config_.probing.max_packets;
    ++simulation_.batches;
    std::vector<OutcomeId> ids;
    for (const Packet& packet : packets) {
      if (budget > 0 && sent_ >= budget) throw Inconclusive("max_packets is spent");
      ids.push_back(trial(packet));
    }
    return ids;
  }

  std::vector<Packet> take_late(bool /*wait*/) override { return std::exchange(late_, {}); }
  const Schema& schema() const override { return config_.schema; }
  std::chrono::microseconds round_trip() const override { return simulation_.round_trip; }
  WireReport report() const override { return {}; }
  std::uint64_t packets_sent() const override { return sent_; }
  OutcomeId record(const Packet& packet, const std::filesystem::path& /*pcap*/) override {
    return trial(packet);
  }

 private:
  bool happens(int percent) { return static_cast<int>(random_.below(100)) < percent; }

  OutcomeId trial(const Packet& packet) {
    ++sent_;
    ++simulation_.sent;
    Outcome outcome;
    for (Trace& trace : simulation_.behaviour(packet)) {
      const bool seen = trace.hops.size() > 1;
      const bool late = seen && sent_ < kLateUntil && happens(simulation_.late_percent);
      if (late) late_.push_back(packet);
      if (late || (seen && happens(simulation_.loss_percent))) {
        trace.end = End::kDropped;
        trace.hops.resize(1 + random_.below(trace.hops.size() - 1));
      }
      Path& path = outcome.paths.emplace_back(Path{{}, trace.end});
      for (std::size_t hop = 1; hop < trace.hops.size(); ++hop) {
        path.hops.push_back(rewrite_between(config_.schema, packet, trace.hops[hop]));
      }
    }
    return outcomes_.intern(std::move(outcome));
  }

  Simulation& simulation_;
  const Config& config_;
  OutcomeTable& outcomes_;
  Random random_{simulation_.sent, 0};
  std::uint64_t sent_ = 0;
  std::vector<Packet> late_;
};

bool matches(const SimulatedRouter::Rule& rule, const Packet& packet) {
  return std::all_of(rule.match.begin(), rule.match.end(),
                     [&](const auto& test) { return test.second.contains(packet[test.first]); });
}

}  // namespace

WireMaker Simulation::maker() {
  return [this](const Config& config, OutcomeTable& outcomes, const WireOptions&) {
    return std::make_unique<SimulatedWire>(*this, config, outcomes);
  };
}

Config box_config(int ports, const std::string& rest) {
  std::string text = "ports:\n";
  for (int port = 1; port <= ports; ++port) {
    text += fmt::format("  - {{switch: r1, port: {0}, interface: simulated{0}}}\n", port);
  }
  return parse_config(text + rest, "simulated.yaml");
}

Value value_of(const Config& config, const std::string& field, const std::string& text) {
  return config.schema.parse(config.schema.field_named(field), text);
}

Trace delivered(const Config& config, const Packet& packet, Value port) {
  Trace trace{End::kDelivered, {packet, packet}};
  trace.hops[1][config.schema.field_named("pt")] = port;
  return trace;
}

SimulatedRouter::SimulatedRouter(const Config& config, std::uint64_t seed)
    : config_(config), space_(config), random_(seed, 0), destination_(space_.varied()[0]) {
  ports_[kMinValue] = kDropPort;
}

Range SimulatedRouter::random_prefix(FieldId field, std::size_t fewest_bits,
                                     std::size_t most_bits) {
  const Domain& domain = space_.domain(field);
  const Unsigned rest = domain.last() >> (fewest_bits + random_.below(most_bits - fewest_bits + 1));
  const Value lo = domain.draw(random_) & ~static_cast<Value>(rest);
  return {lo, advance(lo, rest)};
}

void SimulatedRouter::set_route(Range prefix, Value port) {
  const Value after = std::prev(ports_.upper_bound(prefix.hi + 1))->second;
  ports_.erase(ports_.lower_bound(prefix.lo), ports_.upper_bound(prefix.hi));
  ports_[prefix.lo] = port;
  ports_[prefix.hi + 1] = after;
}

void SimulatedRouter::add_random_routes(int count) {
  std::vector<Range> prefixes(static_cast<std::size_t>(count));
  for (Range& prefix : prefixes) prefix = random_prefix(destination_, 4, 16);
  std::stable_sort(prefixes.begin(), prefixes.end(), [](const Range& a, const Range& b) {
    return distance(a.lo, a.hi) > distance(b.lo, b.hi);
  });
  for (const Range& prefix : prefixes) {
    set_route(prefix, space_.domain(space_.port_field()).draw(random_));
  }
}

SimulatedRouter::Rule SimulatedRouter::random_rule() {
  constexpr std::array kServices{22, 25, 53, 80, 123, 443, 445, 3389};
  std::vector<FieldId> fields = space_.varied();
  Rule rule;
  for (std::size_t left = 1 + random_.below(3); left > 0 && !fields.empty(); --left) {
    std::swap(fields[random_.below(fields.size())], fields.back());
    const FieldId field = fields.back();
    fields.pop_back();
    const Header header = config_.schema.fields[field].header;
    Value lo = space_.domain(field).draw(random_);
    Value hi = lo;
    if (header == Header::kL4Dport && random_.below(2) == 0) {
      lo = hi = kServices.at(random_.below(kServices.size()));
    } else if (header == Header::kL4Dport) {
      hi = space_.domain(field).draw(random_);
    }
    rule.match[field] = address_bits(header) > 0 ? random_prefix(field, 2, 4)
                                                 : Range{std::min(lo, hi), std::max(lo, hi)};
  }
  return rule;
}

void SimulatedRouter::add_random_rules(int drop_count, int marks, int most_percent) {
  while (drop_count > 0) {
    rules_.push_back(random_rule());
    int percent = 0;
    for (int i = 0; i < 100; ++i) percent += drops(space_.draw(random_)) ? 1 : 0;
    if (percent > most_percent) {
      rules_.pop_back();
    } else {
      --drop_count;
    }
  }
  for (; marks > 0; --marks) rules_.emplace_back(random_rule()).dscp = 8 * marks;
}

bool SimulatedRouter::drops(const Packet& packet) const {
  return std::any_of(rules_.begin(), rules_.end(),
                     [&](const Rule& rule) { return !rule.dscp && matches(rule, packet); });
}

std::vector<Trace> SimulatedRouter::operator()(const Packet& packet) const {
  const Value port = std::prev(ports_.upper_bound(packet[destination_]))->second;
  if (port == kDropPort || drops(packet)) return {dropped(packet)};
  Trace trace{End::kDelivered, {packet, packet}};
  trace.hops[1][space_.port_field()] = port;
  for (const Rule& rule : rules_) {
    if (rule.dscp && matches(rule, packet)) {
      trace.hops[1][config_.schema.field_named("ip.dscp")] = *rule.dscp;
    }
  }
  return {trace};
}

Automaton SimulatedRouter::truth(SppManager& spps) const {
  std::vector<Run> runs;
  for (const auto& [lo, port] : ports_) {
    runs.push_back({lo, port == kDropPort ? kDrop : spps.assign(space_.port_field(), port), {}});
  }
  Spp filters = kSkip;
  for (const Rule& rule : rules_) {
    Spp test = kSkip;
    for (const auto& [field, range] : rule.match) {
      test = spps.intersect(test, spps.test(field, ValueSet(range)));
    }
    const Spp action =
        rule.dscp ? spps.assign(config_.schema.field_named("ip.dscp"), *rule.dscp) : kDrop;
    filters = spps.sequence(filters, spps.unite(spps.sequence(test, action), spps.negate(test)));
  }
  const Spp passed = spps.sequence(filters, spps.make(destination_, std::move(runs)));
  const Spp lost = spps.sequence(spps.negate(spps.backward(passed)),
                                 spps.assign(space_.port_field(), kDropPort));
  return automaton_of(spps.sequence(scope_test(spps, config_), spps.unite(passed, lost)));
}

}  // namespace nkprobe
