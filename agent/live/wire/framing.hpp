// Between the packets of a model and the headers of frames.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "agent/config/config.hpp"
#include "probes/trial_log.hpp"

namespace nkprobe {

// Points are the config's ports, and then its taps.
const Attachment& attachment_at(const Config& config, probes::PointId point);

class Framing {
 public:
  Framing(const Config& config, std::vector<probes::Headers> defaults);  // One for each port.

  const probes::Headers& defaults(probes::PointId port) const { return defaults_[port]; }
  // Between ports with no router, a packet for a port's address goes to that port's MAC.
  probes::Probe probe_of(const Packet& packet) const;
  Packet packet_of(const probes::Probe& probe) const;
  // The packet `sent` as it was seen at a place. Fields that the frame lacks keep their values.
  Packet seen_at(Packet sent, Value sw, Value pt, const probes::Headers& seen) const;

 private:
  const Config& config_;
  FieldId switch_field_;
  FieldId port_field_;
  std::vector<std::pair<FieldId, Header>> modelled_;
  std::vector<probes::Headers> defaults_;
  absl::flat_hash_map<std::pair<Value, Value>, probes::PointId> ports_;
  std::map<probes::Address, probes::Mac> host_macs_;
};

}  // namespace nkprobe
