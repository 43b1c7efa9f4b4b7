// A wire with no network behind it, and a router to put there.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "agent/config/space.hpp"
#include "agent/live/learn_live.hpp"  // IWYU pragma: keep

namespace nkprobe {

// What one trial of a packet shows.
using Behaviour = std::function<std::vector<Trace>(const Packet&)>;

struct Simulation {
  Behaviour behaviour;
  int loss_percent = 0;  // Each path of each trial is cut short with this chance.
  int late_percent = 0;  // In the first trials, paths that show only after the batch has ended.
  std::chrono::microseconds round_trip{0};  // Only reported; nothing waits.
  std::uint64_t sent = 0;
  std::uint64_t batches = 0;

  WireMaker maker();  // The simulation must outlive the wires.
};

// A box `r1` with ports 1 to `ports`, and the rest of a config.
Config box_config(int ports, const std::string& rest);
Value value_of(const Config& config, const std::string& field, const std::string& text);

Trace delivered(const Config& config, const Packet& packet, Value port);
inline Trace dropped(const Packet& packet) { return {End::kDropped, {packet}}; }

// Longest-prefix routes over the config's destination, then filters and DSCP marks.
class SimulatedRouter {
 public:
  struct Rule {
    std::map<FieldId, Range> match;
    std::optional<Value> dscp;  // A drop if absent.
  };

  SimulatedRouter(const Config& config, std::uint64_t seed);

  // Prefixes 4 to 16 bits longer than the scope's.
  void add_random_routes(int count);
  // Each tests one to three fields. Drops are drawn again if over `most_percent` would be dropped.
  void add_random_rules(int drop_count, int marks, int most_percent);
  void set_route(Range prefix, Value port);  // Replaces longer prefixes inside it.
  void add_rule(Rule rule) { rules_.push_back(std::move(rule)); }

  std::vector<Trace> operator()(const Packet& packet) const;
  Automaton truth(SppManager& spps) const;

 private:
  Range random_prefix(FieldId field, std::size_t fewest_bits, std::size_t most_bits);
  Rule random_rule();
  bool drops(const Packet& packet) const;

  const Config& config_;
  Space space_;
  Random random_;
  FieldId destination_;
  std::map<Value, Value> ports_;  // From the start of each run of destinations.
  std::vector<Rule> rules_;
};

}  // namespace nkprobe
