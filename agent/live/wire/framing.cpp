#include "agent/live/wire/framing.hpp"

#include <fmt/format.h>

#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

using probes::Address;
using probes::Headers;

// Addresses for documentation, and a locally administered MAC.
constexpr Address kDefaultSource = 0xC000'0202;       // 192.0.2.2
constexpr Address kDefaultDestination = 0xC633'6402;  // 198.51.100.2
constexpr Address kDefaultSource6 = Address{0x2001'0db8'ffff'0000} << 64U | 2U;
constexpr Address kDefaultDestination6 = Address{0x2001'0db8'fffe'0000} << 64U | 2U;
constexpr probes::Mac kDefaultMac = 0x02'6e'6b'00'00'01;
constexpr std::uint16_t kDefaultSourcePort = 49152;
constexpr std::uint16_t kDefaultDestinationPort = 33434;  // Traceroute's.

Address default_source(const Config& config, const Port& port, const probes::InterfaceInfo& host) {
  if (port.address) {
    return config.ipv6 ? ipv6_bits(*port.address) : static_cast<Address>(*port.address);
  }
  for (const Address address : host.addresses) {
    const bool ipv6 = address >> 32U != 0;
    const bool link_local = address >> 118U == 0x3faU;
    if (ipv6 == config.ipv6 && !link_local) return address;
  }
  return config.ipv6 ? kDefaultSource6 : kDefaultSource;
}

bool is_set(const Config& config, Header header) {
  return config.fixed.contains(header) || config.schema.find(header);
}

std::uint8_t default_protocol(const Config& config) {
  if (is_set(config, Header::kTcpFlags)) return probes::kTcp;
  if (is_set(config, Header::kIcmpType)) return config.ipv6 ? probes::kIcmpv6 : probes::kIcmp;
  return probes::kUdp;
}

// A port number can move out of `exclude`. For any other field, that is the user's choice to make.
void respect_exclude(const Config& config, const Port& port, Headers& headers) {
  for (const auto& [header, excluded] : config.exclude) {
    const bool other_family = address_bits(header) == (config.ipv6 ? 32 : 128);
    if (other_family || is_set(config, header) || !port.send) continue;
    if (!excluded.contains(header_value(headers, header))) continue;
    const ValueSet allowed = ValueSet(header_range(header)) - excluded;
    if (allowed.empty() || (header != Header::kL4Sport && header != Header::kL4Dport)) {
      throw UserError(fmt::format(
          "{}: the {} that this port would send is in 'exclude'; set another in 'fixed'",
          port.where, header_name(header)));
    }
    set_header(headers, header, allowed.highest());
  }
}

}  // namespace

Headers default_headers(const Config& config, const Port& port, const probes::InterfaceInfo& host,
                        std::optional<probes::Mac> gateway) {
  Headers headers{
      .src = default_source(config, port, host),
      .dst = config.ipv6 ? kDefaultDestination6 : kDefaultDestination,
      .eth_src = static_cast<probes::Mac>(port.src_mac.value_or(host.mac)),
      .eth_dst = static_cast<probes::Mac>(port.dst_mac.value_or(gateway.value_or(kDefaultMac))),
      .sport = kDefaultSourcePort,
      .dport = kDefaultDestinationPort,
      .tcp_flags = probes::kTcpSyn,
      .protocol = default_protocol(config),
      .icmp_type = probes::echo_request(config.ipv6),
      .ipv6 = config.ipv6};
  for (const auto& [header, value] : config.fixed) set_header(headers, header, value);
  respect_exclude(config, port, headers);
  return headers;
}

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
}

probes::Probe Framing::probe_of(const Packet& packet) const {
  const probes::PointId port = ports_.at(std::pair(packet[switch_field_], packet[port_field_]));
  probes::Probe probe{defaults_[port], port};
  for (const auto& [field, header] : modelled_) set_header(probe.headers, header, packet[field]);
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
