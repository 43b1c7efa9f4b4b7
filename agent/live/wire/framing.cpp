#include "agent/live/wire/framing.hpp"

#include "agent/config/defaults.hpp"
#include "agent/model/frame_fields.hpp"

namespace nkprobe {

using probes::Headers;

const Attachment& attachment_at(const Config& config, probes::PointId point) {
  if (point < config.ports.size()) return config.ports[point];
  return config.taps[point - config.ports.size()];
}

Framing::Framing(const Config& config, std::vector<Headers> defaults)
    : config_(config),
      switch_field_(config.schema.field_named("sw")),
      port_field_(config.schema.field_named("pt")),
      defaults_(std::move(defaults)) {
  for (FieldId field = 0; field < config.schema.fields.size(); ++field) {
    if (field == switch_field_ || field == port_field_) continue;
    modelled_.emplace_back(field, config.schema.fields[field].header);
  }
  for (probes::PointId point = 0; point < config.ports.size(); ++point) {
    ports_[{config.ports[point].sw, config.ports[point].pt}] = point;
  }
  for (std::size_t point = 0; point < defaults_.size(); ++point) {
    const std::optional<Value>& address = config.ports[point].address;
    if (!address || defaults_[point].eth_dst != probes::kUnownedMac ||
        is_set(config, Header::kEthDst))
      continue;
    host_macs_[address_bits_of(config, *address)] = defaults_[point].eth_src;
  }
}

probes::Probe Framing::probe_of(const Packet& packet) const {
  const probes::PointId port = ports_.at(std::pair(packet[switch_field_], packet[port_field_]));
  probes::Probe probe{defaults_[port], port};
  for (const auto& [field, header] : modelled_) set_header(probe.headers, header, packet[field]);
  if (!host_macs_.empty() && probe.headers.eth_dst == probes::kUnownedMac) {
    const auto host = host_macs_.find(probe.headers.dst);
    if (host != host_macs_.end()) probe.headers.eth_dst = host->second;
  }
  return probe;
}

Packet Framing::packet_of(const probes::Probe& probe) const {
  Packet packet(config_.schema.fields.size());
  packet[switch_field_] = config_.ports[probe.port].sw;
  packet[port_field_] = config_.ports[probe.port].pt;
  for (const auto& [field, header] : modelled_) packet[field] = header_value(probe.headers, header);
  return packet;
}

Packet Framing::seen_at(Packet sent, Value sw, Value pt, const Headers& seen) const {
  sent[switch_field_] = sw;
  sent[port_field_] = pt;
  for (const auto& [field, header] : modelled_) {
    if (has_header(seen, header)) sent[field] = header_value(seen, header);
  }
  return sent;
}

}  // namespace nkprobe
