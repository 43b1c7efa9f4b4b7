// Between the packets of a model and the headers of frames.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "agent/config/config.hpp"
#include "agent/model/frame_fields.hpp"
#include "probes/trial_log.hpp"

namespace nkprobe {

// What is sent from a port where the config neither models nor fixes a field. `host` is the port's
// interface. Throws UserError if `exclude` leaves no choice.
probes::Headers default_headers(const Config& config, const Port& port,
                                const probes::InterfaceInfo& host,
                                std::optional<probes::Mac> gateway);

// Points are the config's ports, and then its taps.
const Attachment& attachment_at(const Config& config, probes::PointId point);

class Framing {
 public:
  Framing(const Config& config, std::vector<probes::Headers> defaults);  // One for each port.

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
};

}  // namespace nkprobe
