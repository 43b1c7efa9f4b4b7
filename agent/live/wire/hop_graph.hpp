// Which sighting of a probe led to which.
#pragma once

#include <optional>
#include <set>
#include <span>
#include <vector>

#include "agent/config/config.hpp"
#include "probes/trial_log.hpp"

namespace nkprobe {

// Which switch feeds each tap. Where the config does not say, a frame that is seen to leave one
// tapped interface just before it arrives at another does. Failing that, it is one of the switches
// that every arrival at the tap had been through.
class Feeders {
 public:
  explicit Feeders(const Config& config);

  // The switches that a frame at the point may have come from; empty if any.
  const std::set<Value>& of(probes::PointId point) const { return candidates_[point]; }
  bool is_settled(probes::PointId point) const { return settled_[point]; }
  bool is_certain(probes::PointId point) const { return certain_[point]; }  // Given, or seen.

  // From sightings that include departures. Settles every tap at which the probe arrived.
  void learn_from_departures(std::span<const probes::Sighting> sightings);
  void settle(probes::PointId point) { settled_[point] = true; }
  // Returns whether any candidate was ruled out.
  bool narrow(probes::PointId origin, std::span<const probes::Sighting> sightings);

 private:
  const Config& config_;
  std::vector<std::set<Value>> candidates_;
  std::vector<bool> settled_;
  std::vector<bool> certain_;
};

// A frame at a point. Duplicates are one, so copies can meet again, and a loop is a cycle.
struct Arrival {
  probes::PointId point = 0;
  probes::Headers headers;
  std::vector<std::size_t> next;
  std::uint8_t outer_ttl = 0;  // Zero outside a tunnel.
};

struct HopGraph {
  std::vector<Arrival> stops;  // The first is the probe as sent.
  bool guessed = false;        // A copy had more than one possible parent.
};

HopGraph build_hop_graph(const Config& config, const Feeders& feeders, const probes::Probe& probe,
                         std::span<const probes::Sighting> sightings);

}  // namespace nkprobe
