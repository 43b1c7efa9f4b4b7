// A prober on a scripted target, with a clock that only sending and waiting move.
#pragma once

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "agent/live/membership/retrying_prober.hpp"
#include "tests/support/simulation.hpp"

namespace nkprobe {

struct TokenBucket {
  double rate = 1;
  double depth = 6;
  double tokens = depth;
  double last = 0;

  bool take(double now) {
    tokens = std::min(depth, tokens + (now - last) * rate);
    last = now;
    if (tokens < 1) return false;
    tokens -= 1;
    return true;
  }
};

class Bench : public Wire {
 public:
  Bench(int ports, const std::string& rest) : config(box_config(ports, rest)) { restart(); }

  // A new prober on the same store.
  void restart() {
    prober.emplace(config.probing, *this, outcomes, store, nullptr,
                   Timer{[this] { return now; }, [this](double s) { now += std::max(s, 0.0); }});
  }

  FieldId field(const std::string& name) const { return config.schema.field_named(name); }
  Value value(const std::string& name, const std::string& text) const {
    return value_of(config, name, text);
  }
  Packet with(const std::string& name, Value number) const {
    Packet packet = space.at(0, 0);
    packet[field(name)] = number;
    return packet;
  }
  std::vector<Packet> first(std::uint64_t count, std::uint64_t from = 0) const {
    std::vector<Packet> packets;
    for (std::uint64_t i = 0; i < count; ++i) packets.push_back(space.at(0, from + i));
    return packets;
  }
  Trace out(const Packet& packet, Value port = 2) const { return delivered(config, packet, port); }
  OutcomeId ask(const Packet& packet, Care care = kFirm) {
    return prober->observe(std::span(&packet, 1), care)[0];
  }
  Packet leaves_as(const Packet& packet) {
    return traces_of(config.schema, outcomes[ask(packet)], packet).at(0).hops.back();
  }

  std::vector<OutcomeId> send(std::span<const Packet> packets) override {
    std::vector<OutcomeId> ids;
    now += 2e-4;
    for (const Packet& packet : packets) {
      ++sent;
      now += 1 / config.probing.rate;
      const bool lost = random.below(100) < loss_percent;
      const Trace trace = lost ? dropped(packet) : target(packet);
      Path path{{}, trace.end, trace.reply};
      for (std::size_t hop = 1; hop < trace.hops.size(); ++hop) {
        path.hops.push_back(rewrite_between(config.schema, packet, trace.hops[hop]));
      }
      ids.push_back(outcomes.intern({{path}}));
    }
    return ids;
  }
  std::vector<Packet> take_late(bool /*wait*/) override { return {}; }
  const Schema& schema() const override { return config.schema; }
  WireReport report() const override { return {}; }
  std::uint64_t packets_sent() const override { return sent; }
  OutcomeId record(const Packet& packet, const std::filesystem::path& /*pcap*/) override {
    return send(std::span(&packet, 1))[0];
  }

  Config config;
  Space space{config};
  OutcomeTable outcomes;
  ProbeCache store{space};
  std::function<Trace(const Packet&)> target;
  std::size_t loss_percent = 0;
  Random random{7, 0};
  double now = 0;
  std::uint64_t sent = 0;
  std::optional<RetryingProber> prober;
};

}  // namespace nkprobe
