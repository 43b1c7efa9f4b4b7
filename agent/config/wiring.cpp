// The sections that say where the target is attached: ports, taps, trace and names.
#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <tuple>

#include "agent/config/sections.hpp"
#include "agent/model/values.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

// A port or a tap, with its names settled.
struct Place {
  YamlNode node;
  std::string sw = "1";
  std::string pt;
};

std::string name_of_node(const YamlNode& node) {
  if (node.text() == "?") node.fail("'?' stands for an unknown hop, and cannot be a name");
  return node.text();
}

void add_places(const YamlNode& section, std::vector<std::string> keys,
                std::vector<Place>& places) {
  keys.insert(keys.begin(), {"switch", "port", "interface", "netns", "ssh", "exec", "vlan"});
  for (const YamlNode& node : section.items()) {
    if (node.is_scalar()) {
      node.fail(fmt::format("{} needs keys, as in '- {{interface: eth1}}'", quote(node.text())));
    }
    node.allow_keys(keys);
    Place& place = places.emplace_back(Place{node});
    if (const auto sw = node.find("switch")) place.sw = name_of_node(*sw);
    if (const auto pt = node.find("port")) place.pt = name_of_node(*pt);
  }
}

// Ports without a name count from 1 on each switch, past the numbers that are taken.
void number_ports(std::vector<Place>& places) {
  std::set<std::pair<std::string, std::string>> taken;
  for (const Place& place : places) taken.emplace(place.sw, place.pt);
  std::map<std::string, int> last;
  for (Place& place : places) {
    while (place.pt.empty()) {
      const std::string number = std::to_string(++last[place.sw]);
      if (!taken.contains({place.sw, number})) place.pt = number;
    }
  }
}

std::string read_ssh_host(const YamlNode& node) {
  const std::string& host = node.text();
  if (host.starts_with('-') || host.find_first_of(" '\"`$;&|<>(){}\\") != std::string::npos ||
      printable(host) != host) {
    node.fail(quote(host) + " is not a host; give USER@HOST, with any options in ~/.ssh/config");
  }
  return host;
}

std::vector<std::string> read_exec_prefix(const YamlNode& node) {
  if (node.items().empty() || (node.is_scalar() && node.text().find(' ') != std::string::npos)) {
    node.fail(
        "'exec' needs a list of arguments, as in [docker, exec, -i, NAME]; no shell reads it");
  }
  std::vector<std::string> argv;
  for (const YamlNode& item : node.items()) argv.push_back(item.text());
  return argv;
}

void read_attachment(const Place& place, const Config& config, Attachment& to) {
  const YamlNode& node = place.node;
  to.sw = config.schema.switches.find(place.sw).value_or(0);
  to.pt = config.schema.ports.find(place.pt).value_or(0);
  to.interface = node.at("interface").text();
  to.where = node.where();
  if (const auto ssh = node.find("ssh")) to.ssh = read_ssh_host(*ssh);
  if (const auto exec = node.find("exec")) {
    if (!to.ssh.empty()) exec->fail("'ssh' and 'exec' both say how to reach this port; keep one");
    to.exec = read_exec_prefix(*exec);
  }
  if (const auto vlan = node.find("vlan")) {
    to.vlan = static_cast<std::uint16_t>(vlan->integer(1, 4094));
  }
  if (const auto netns = node.find("netns")) {
    to.netns = netns->text();
    if (to.netns.find('/') != std::string::npos && to.ssh.empty() && to.exec.empty()) {
      to.netns = (config.path.parent_path() / to.netns).string();
    }
  }
}

// "192.0.2.2/24", as `ip address` shows it, is that one address.
Value read_address(const YamlNode& node, bool ipv6) {
  const std::string& text = node.text();
  if ((text.find(':') != std::string::npos) != ipv6) {
    node.fail(fmt::format("{} is not an IPv{} address, as the fields of this config need",
                          quote(text), ipv6 ? 6 : 4));
  }
  return node.located([&] {
    const Header header = ipv6 ? Header::kIpv6Src : Header::kIpSrc;
    const std::size_t slash = text.find('/');
    if (slash != std::string::npos) {
      const Range lengths{0, address_bits(header)};
      if (!lengths.contains(parse_value(Header::kOther, text.substr(slash + 1)))) {
        throw UserError(quote(text) + " has no valid prefix length");
      }
    }
    return parse_value(header, text.substr(0, slash));
  });
}

Value read_port_mac(const YamlNode& node, Header header) {
  const std::string& text = node.text();
  return node.located([&] { return parse_value(header, text); });
}

Port read_port(const Place& place, const Config& config) {
  Port port;
  read_attachment(place, config, port);
  const YamlNode& node = place.node;
  if (const auto at = node.find("address")) port.address = read_address(*at, config.ipv6);
  if (const auto at = node.find("gateway")) port.gateway = read_address(*at, config.ipv6);
  if (const auto at = node.find("dst_mac")) port.dst_mac = read_port_mac(*at, Header::kEthDst);
  if (const auto at = node.find("src_mac")) port.src_mac = read_port_mac(*at, Header::kEthSrc);
  if (const auto at = node.find("send")) port.send = at->boolean();
  if (const auto at = node.find("device")) port.device = at->text();
  if (const auto at = node.find("neighbours")) {
    port.neighbours = values_of_node(config.ipv6 ? Header::kIpv6Dst : Header::kIpDst, *at);
  }
  if (port.address && port.address == port.gateway) {
    node.fail("'address' is nkprobe's own and 'gateway' is the router's; they cannot be the same");
  }
  return port;
}

Tap read_tap(const Place& place, const Config& config) {
  Tap tap;
  read_attachment(place, config, tap);
  if (const auto from = place.node.find("from")) {
    const std::string& name = from->text();
    tap.from =
        from->located([&] { return config.schema.parse(config.schema.field_named("sw"), name); });
  }
  return tap;
}

void refuse_repeats(const Config& config) {
  using Link = std::tuple<std::string, std::vector<std::string>, std::string, std::string, int>;
  std::map<Link, std::string> links;
  const auto claim = [&](const Attachment& a) {
    const auto [first, fresh] =
        links.emplace(Link{a.ssh, a.exec, a.netns, a.interface, a.vlan.value_or(0)}, a.where);
    if (fresh) return;
    throw UserError(fmt::format(
        "{}: the interface {} is already used at {}; ports share one only with a 'vlan' each",
        a.where, quote(a.interface), first->second));
  };
  std::map<std::pair<Value, Value>, std::string> ports;
  for (const Port& port : config.ports) {
    claim(port);
    const auto [first, fresh] = ports.emplace(std::pair(port.sw, port.pt), port.where);
    if (fresh) continue;
    throw UserError(fmt::format("{}: port {} of switch {} is already given at {}", port.where,
                                quote(config.schema.ports.name(port.pt)),
                                quote(config.schema.switches.name(port.sw)), first->second));
  }
  for (const Tap& tap : config.taps) claim(tap);
}

View read_view(const YamlNode& root, bool has_taps, const Config& config) {
  const std::optional<YamlNode> trace = root.find("trace");
  if (!trace) return has_taps ? View::kTaps : View::kBox;
  if (trace->choice({"ttl", "taps"}) == 1) {
    if (!has_taps) trace->fail("'trace: taps' needs a 'taps' section");
    return View::kTaps;
  }
  if (has_taps) trace->fail("'trace: ttl' and 'taps' both give the hops; keep one");
  if (config.schema.find(Header::kIpTtl)) {
    root.at("fields").at("ip.ttl").fail(
        "'trace: ttl' sets 'ip.ttl' itself; take it out of 'fields'");
  }
  return View::kTtl;
}

std::map<Value, Place> read_hop_names(const YamlNode& root, bool ipv6) {
  std::map<Value, Place> hops;
  const std::optional<YamlNode> names = root.find("names");
  if (!names) return hops;
  for (const auto& [key, value] : names->entries()) {
    Place place{value};
    if (value.is_map()) {
      value.allow_keys({"switch", "port"});
      if (const auto pt = value.find("port")) place.pt = name_of_node(*pt);
    }
    place.sw = name_of_node(value.is_map() ? value.at("switch") : value);
    if (!hops.emplace(read_address(key, ipv6), place).second) {
      key.fail("the address " + quote(key.text()) + " is named twice");
    }
  }
  return hops;
}

void name_places(const std::vector<Place>& places, const std::map<Value, Place>& hops,
                 Config& config) {
  std::vector<std::string> switches;
  std::vector<std::string> ports;
  const auto note = [&](const Place& place) {
    switches.push_back(place.sw);
    if (!place.pt.empty()) ports.push_back(place.pt);
  };
  for (const Place& place : places) note(place);
  for (const auto& [address, place] : hops) note(place);
  config.schema.switches = Names(switches);
  config.schema.ports = Names(ports);
  for (const auto& [address, place] : hops) {
    config.names[address] = {config.schema.switches.find(place.sw).value_or(kUnknownSwitch),
                             config.schema.ports.find(place.pt).value_or(kUnknownPort)};
  }
}

void scope_senders(const YamlNode& ports, Config& config) {
  std::vector<Range> switches;
  std::vector<Range> numbers;
  for (const Port& port : config.ports) {
    if (!port.send) continue;
    switches.push_back({port.sw, port.sw});
    numbers.push_back({port.pt, port.pt});
  }
  if (switches.empty()) ports.fail("every port has 'send: false', so no probe could start");
  config.scope[config.schema.field_named("sw")] = ValueSet(std::move(switches));
  config.scope[config.schema.field_named("pt")] = ValueSet(std::move(numbers));
}

}  // namespace

void read_wiring(const YamlNode& root, Config& config) {
  const YamlNode ports = root.at("ports");
  std::vector<Place> places;
  add_places(ports, {"address", "gateway", "dst_mac", "src_mac", "send", "neighbours", "device"},
             places);
  const std::size_t port_count = places.size();
  if (port_count == 0) ports.fail("'ports' needs a port, as in '- {interface: eth1}'");
  if (const auto taps = root.find("taps")) add_places(*taps, {"from"}, places);
  number_ports(places);
  config.view = read_view(root, places.size() > port_count, config);
  std::map<Value, Place> hops = read_hop_names(root, config.ipv6);
  if (config.view != View::kTtl) hops.clear();  // No hop answers from an address then.
  name_places(places, hops, config);
  for (std::size_t i = 0; i < places.size(); ++i) {
    if (i < port_count) {
      config.ports.push_back(read_port(places[i], config));
    } else {
      config.taps.push_back(read_tap(places[i], config));
    }
  }
  refuse_repeats(config);
  scope_senders(ports, config);
}

}  // namespace nkprobe
