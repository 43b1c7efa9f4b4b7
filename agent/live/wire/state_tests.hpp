// Experiments that show a connection table in the target.
#pragma once

#include <optional>
#include <span>

#include "agent/config/random.hpp"
#include "agent/live/wire/framing.hpp"
#include "agent/live/wire/open_flows.hpp"
#include "probes/prober.hpp"

namespace nkprobe {

// A probe, and its copy at the port that it left by.
struct Delivery {
  probes::Probe probe;
  probes::Sighting arrival;
};

bool is_translated(const Delivery& delivery);  // An address or a port was changed.

class StateTests {
 public:
  StateTests(const Config& config, const Framing& framing, probes::Prober& prober,
             SourcePorts& ports, OpenFlows& open);

  // Whether the reply to it is a packet that the config lets us send, and one that is in its scope.
  bool may_reply(const Delivery& delivery) const;
  bool reply_in_scope(const Delivery& delivery) const;

  // Whether, for a flow like one of these, the reply passes only once the flow has been sent.
  bool opens_a_way_back(std::span<const Delivery> examples);

  // Whether this flow, which was delivered lately, still is, while new flows like it are not.
  bool table_is_full(const probes::Probe& open_flow);
  bool takes_new_flows(const probes::Probe& like);
  bool router_is_alive(probes::Probe like);  // It says that a TTL of 1 is exceeded.

 private:
  std::optional<probes::Probe> another_flow(probes::Probe probe);
  std::vector<std::optional<probes::Sighting>> arrivals(std::span<const probes::Probe> probes);
  int advantage_of_open(const probes::Probe& open_flow, std::size_t pairs);

  const Config& config_;
  const Framing& framing_;
  probes::Prober& prober_;
  SourcePorts& ports_;
  OpenFlows& open_;
  Random random_;
};

// The first copy that left by a port.
const probes::Sighting* first_exit(const Config& config,
                                   std::span<const probes::Sighting> sightings);

}  // namespace nkprobe
