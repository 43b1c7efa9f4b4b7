#include "agent/live/wire/cabling.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "agent/config/defaults.hpp"
#include "agent/live/wire/framing.hpp"
#include "agent/live/wire/host_settings.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

std::vector<std::string> vantage_command(const Attachment& place) {
  std::vector<std::string> argv = place.exec;
  if (!place.ssh.empty()) argv = {"ssh", "-T", "-o", "BatchMode=yes", "--", place.ssh};
  if (!argv.empty()) argv.insert(argv.end(), {"nkprobe", "vantage"});
  return argv;
}

std::string label_of(const Attachment& place) {
  std::string label = fmt::format("{}: the interface {}", place.where, quote(place.interface));
  if (!place.netns.empty()) label += " in the namespace " + quote(place.netns);
  if (!place.ssh.empty()) label += " on " + quote(place.ssh);
  if (!place.exec.empty()) label += " behind " + quote(fmt::to_string(fmt::join(place.exec, " ")));
  return label;
}

std::size_t interface_of(const Attachment& place, bool tap,
                         std::vector<probes::InterfaceSpec>& specs) {
  const probes::InterfaceSpec spec{place.interface, place.netns, vantage_command(place), tap, tap,
                                   label_of(place)};
  const auto known = std::ranges::find_if(specs, [&](const probes::InterfaceSpec& other) {
    return other.name == spec.name && other.netns == spec.netns && other.vantage == spec.vantage;
  });
  const auto index = static_cast<std::size_t>(known - specs.begin());
  if (known == specs.end()) specs.push_back(spec);
  return index;
}

// A learning switch is modelled at the point where every host has spoken, unless the config has
// its own way with source MACs or with the target's state.
bool is_announced(const Config& config, const Port& port) {
  return !port.gateway && !port.dst_mac && !is_set(config, Header::kEthSrc) &&
         config.probing.reset.empty() && (port.send || port.address || port.src_mac);
}

}  // namespace

Cabling connect(const Config& config) {
  Cabling cabling;
  std::vector<probes::InterfaceSpec> specs;
  for (probes::PointId id = 0; id < config.ports.size() + config.taps.size(); ++id) {
    const Attachment& place = attachment_at(config, id);
    const bool tap = id >= config.ports.size();
    cabling.points.push_back(
        {.interface = interface_of(place, tap, specs),
         .trunk = place.vlan ? static_cast<std::int16_t>(*place.vlan) : probes::kNoVlan,
         .tap = tap,
         .label = fmt::format("{} port {} ({})", printable(config.schema.switches.name(place.sw)),
                              printable(config.schema.ports.name(place.pt)), label_of(place))});
  }
  for (probes::InterfaceSpec& spec : specs) spec.filtered = true;
  for (std::size_t id = 0; id < config.ports.size(); ++id) {
    specs[cabling.points[id].interface].routes |= leaves_to_kernel(config, config.ports[id]);
  }
  cabling.medium = probes::open_medium(specs);

  const auto bits = [&](Value address) { return address_bits_of(config, address); };
  for (std::size_t id = 0; id < config.ports.size(); ++id) {
    probes::Point& point = cabling.points[id];
    const probes::InterfaceInfo& host = cabling.medium->info(point.interface);
    const Port& port =
        cabling.ports.emplace_back(with_host_settings(config, config.ports[id], host));
    const probes::Headers sent = default_headers(config, port, host, std::nullopt);
    point.mac = static_cast<probes::Mac>(port.src_mac.value_or(host.mac));
    point.gateway_vlan = sent.vlan;
    if (const auto vlan = config.schema.find(Header::kVlanId)) {
      point.gateway_vlan = static_cast<std::int16_t>(config.scope[*vlan].lowest());
    }
    if (port.address) point.address = bits(*port.address);
    for (const Range& range : port.neighbours.ranges())
      point.neighbours.emplace_back(bits(range.lo), bits(range.hi));
    if (!config.ipv6 && port.neighbours == ValueSet(header_range(Header::kIpDst))) {
      point.neighbours = {
          {0, ~probes::Address{0}}};  // `any` takes in IPv6 next hops of IPv4 routes.
    }
    if (port.dst_mac) point.target_mac = static_cast<probes::Mac>(*port.dst_mac);
    point.announced = host.ethernet && is_announced(config, port);
    if (!port.gateway) continue;
    point.gateway = bits(*port.gateway);
    if (port.dst_mac) continue;
    if (!port.address && std::ranges::count(host.addresses, sent.src) > 0) point.address = sent.src;
  }
  return cabling;
}

}  // namespace nkprobe
