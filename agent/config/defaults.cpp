#include "agent/config/defaults.hpp"

#include <fmt/format.h>

#include "agent/model/frame_fields.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

using probes::Address;
using probes::Headers;

// Addresses for documentation.
constexpr Address kDefaultSource = 0xC000'0202;       // 192.0.2.2
constexpr Address kDefaultDestination = 0xC633'6402;  // 198.51.100.2
constexpr Address kDefaultSource6 = Address{0x2001'0db8'ffff'0000} << 64U | 2U;
constexpr Address kDefaultDestination6 = Address{0x2001'0db8'fffe'0000} << 64U | 2U;
constexpr std::uint16_t kDefaultDestinationPort = 33434;  // Traceroute's.

// No router forwards a packet from a link-local address, though a next hop may have one.
Address default_source(const Config& config, const Port& port, const probes::InterfaceInfo& host) {
  std::vector<Address> addresses = host.addresses;
  if (port.address) addresses.insert(addresses.begin(), address_bits_of(config, *port.address));
  for (const Address address : addresses) {
    const bool ipv6 = address >> 32U != 0;
    if (ipv6 == config.ipv6 && !probes::is_link_local(address, ipv6)) return address;
  }
  return config.ipv6 ? kDefaultSource6 : kDefaultSource;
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

bool is_set(const Config& config, Header header) {
  return config.fixed.contains(header) || config.schema.find(header);
}

Address address_bits_of(const Config& config, Value address) {
  return config.ipv6 ? ipv6_bits(address) : static_cast<Address>(address);
}

Headers default_headers(const Config& config, const Port& port, const probes::InterfaceInfo& host,
                        std::optional<probes::Mac> gateway) {
  Headers headers{.src = default_source(config, port, host),
                  .dst = config.ipv6 ? kDefaultDestination6 : kDefaultDestination,
                  .eth_src = static_cast<probes::Mac>(port.src_mac.value_or(host.mac)),
                  .eth_dst = static_cast<probes::Mac>(
                      port.dst_mac.value_or(gateway.value_or(probes::kUnownedMac))),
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

}  // namespace nkprobe
