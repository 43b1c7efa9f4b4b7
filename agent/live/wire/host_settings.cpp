#include "agent/live/wire/host_settings.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <string_view>
#include <vector>

#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "probes/bare_link.hpp"

namespace nkprobe {
namespace {

using probes::HostRoute;

std::optional<ValueSet> values_given(const Config& config, Header header) {
  if (const auto field = config.schema.find(header)) return config.scope[*field];
  const auto fixed = config.fixed.find(header);
  if (fixed == config.fixed.end()) return std::nullopt;
  return ValueSet::of(fixed->second);
}

bool sends_vlan_tags(const Config& config, const Port& port) {
  const std::optional<ValueSet> ids = values_given(config, Header::kVlanId);
  return port.vlan || (port.send && ids && *ids != ValueSet::of(kUntagged));
}

bool is_ipv6_address(probes::Address address) { return address >> 32U != 0; }

Value host_value(probes::Address address, bool ipv6) {
  return ipv6 ? ipv6_value(address) : static_cast<Value>(address);
}

ValueSet addresses_of(const HostRoute& route) {
  const int host_bits = (route.ipv6 ? 128 : 32) - route.length;
  const Unsigned mask = host_bits <= 0 ? 0 : ~Unsigned{0} >> (128 - host_bits);
  return ValueSet(
      Range{host_value(route.prefix, route.ipv6), host_value(route.prefix | mask, route.ipv6)});
}

// An exit sends only the replies of round trips, and those go to the probes' sources.
ValueSet destinations_from(const Config& config, const Port& port) {
  const Header source = config.ipv6 ? Header::kIpv6Src : Header::kIpSrc;
  const Header destination = config.ipv6 ? Header::kIpv6Dst : Header::kIpDst;
  if (!port.send && !config.schema.find(Header::kFlow)) return {};
  return values_given(config, port.send ? destination : source)
      .value_or(ValueSet(header_range(destination)));
}

// The routes that some of the destinations take.
std::vector<HostRoute> routes_taken(const probes::InterfaceInfo& host, bool ipv6, ValueSet left) {
  std::vector<HostRoute> taken;
  for (const HostRoute& route : host.routes) {
    if (route.ipv6 != ipv6 || (left & addresses_of(route)).empty()) continue;
    left = left - addresses_of(route);
    taken.push_back(route);
  }
  return taken;
}

[[noreturn]] void refuse_port(const Port& port, std::string_view why) {
  throw UserError(fmt::format("{}: the interface {} {}", port.where, quote(port.interface), why));
}

std::string gateway_text(const HostRoute& route) {
  return probes::format_address(route.gateway, is_ipv6_address(route.gateway));
}

void refuse_ethernet_settings(const Config& config, const Port& port) {
  if (sends_vlan_tags(config, port) || config.schema.find(Header::kEthSrc) ||
      config.schema.find(Header::kEthDst)) {
    refuse_port(port, "has no Ethernet header, so take MACs and VLANs out of the config");
  }
}

// With no router to send to, every probe would be lost before it met the network.
void refuse_tracing_without_gateway(const Config& config, const Port& port,
                                    const probes::InterfaceInfo& host) {
  const bool addressed = std::ranges::any_of(host.routes, [&](const HostRoute& route) {
    return route.ipv6 == config.ipv6 && route.source != 0;
  });
  if (config.view != View::kTtl || !port.send || !addressed) return;
  refuse_port(port, "has no gateway for these destinations; give the port a 'gateway'");
}

}  // namespace

bool leaves_to_kernel(const Config& config, const Port& port) {
  return !port.address && !port.gateway && !port.dst_mac && !port.src_mac &&
         !sends_vlan_tags(config, port) && !values_given(config, Header::kEthDst);
}

Port with_host_settings(const Config& config, Port port, const probes::InterfaceInfo& host) {
  const bool automatic = leaves_to_kernel(config, port);
  if (!host.ethernet) {
    refuse_ethernet_settings(config, port);
    port.gateway.reset();
    port.dst_mac = probes::kBareLinkPeerMac;
  }
  if (!automatic) return port;

  std::vector<HostRoute> routes = routes_taken(host, config.ipv6, destinations_from(config, port));
  if (host.ethernet) std::erase_if(routes, [](const HostRoute& one) { return one.gateway == 0; });
  if (routes.empty()) {
    if (host.ethernet) refuse_tracing_without_gateway(config, port, host);
    return port;
  }
  const HostRoute& route = routes.back();
  if (route.source != 0) port.address = host_value(route.source, config.ipv6);
  if (!host.ethernet) return port;

  for (const HostRoute& other : routes) {
    if (other.gateway == route.gateway) continue;
    refuse_port(port, fmt::format("reaches these destinations through both {} and {}; give the "
                                  "port a 'gateway', or narrow the scope",
                                  gateway_text(other), gateway_text(route)));
  }
  if (route.gateway_mac != 0) port.dst_mac = route.gateway_mac;
  if (is_ipv6_address(route.gateway) == config.ipv6) {
    port.gateway = host_value(route.gateway, config.ipv6);
  } else if (!port.dst_mac) {
    refuse_port(port, fmt::format("has the IPv6 gateway {} for IPv4; give its MAC as 'dst_mac'",
                                  gateway_text(route)));
  }
  return port;
}

}  // namespace nkprobe
