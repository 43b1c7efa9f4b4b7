#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "agent/import/link.hpp"
#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMostNamesListed = 8;
constexpr int kShortestLink = 64;

// Cisco's names may be shortened, and Junos's may leave out unit 0.
bool same_interface(std::string_view in_file, std::string_view in_config) {
  if (in_file == in_config || in_file == std::string(in_config) + ".0") return true;
  const std::size_t long_end = in_file.find_first_of("0123456789");
  const std::size_t short_end = in_config.find_first_of("0123456789");
  if (long_end == std::string_view::npos || short_end == std::string_view::npos || short_end == 0) {
    return false;
  }
  return in_file[0] >= 'A' && in_file[0] <= 'Z' &&
         in_file.substr(long_end) == in_config.substr(short_end) &&
         lowercase(in_file).starts_with(lowercase(in_config.substr(0, short_end)));
}

bool fits_wildcard(std::string_view wildcard, std::string_view name) {
  return wildcard.ends_with('*') && name.starts_with(wildcard.substr(0, wildcard.size() - 1));
}

std::string names_text(std::vector<std::string> names) {
  const std::size_t count = names.size();
  names.resize(std::min(count, kMostNamesListed));
  return printable(
      fmt::format("{}{}", fmt::join(names, ", "),
                  count > names.size() ? fmt::format(" and {} more", count - names.size()) : ""));
}

class InterfaceBinder {
 public:
  InterfaceBinder(Device& device, const Config& config)
      : device_(device), config_(config), index_(device.names.size()) {}

  void bind() {
    device_.ports = config_.ports.size();
    gather_neighbours();
    for (const Port& port : config_.ports) bind_by_name(port);
    for (std::size_t port = 0; port < device_.ports; ++port) bind_by_address(port);
    for (std::size_t name = 0; name < index_.size(); ++name) {
      if (index_[name]) continue;
      index_[name] = static_cast<Value>(device_.interfaces.size());
      device_.interfaces.push_back(device_.names[name]);
    }
    device_.interfaces.emplace_back();  // Any other.
    for (Rule& rule : device_.rules) renumber(rule);
    for (Route& route : device_.routes) renumber(route.rule);
    for (Hook& hook : device_.hooks) renumber(hook.tests);
    for (OwnAddress& own : device_.addresses) {
      if (own.interface) own.interface = index_of(*own.interface);
    }
    for (std::size_t port = 0; port < device_.ports; ++port) {
      if (const auto gateway = config_.ports[port].gateway; gateway && !device_.first_flow_table) {
        device_.addresses.push_back({*gateway, static_cast<Value>(port)});
      }
    }
    check();
  }

 private:
  Value index_of(Value name) const { return index_[static_cast<std::size_t>(name)].value_or(0); }

  // The interfaces that have the port's gateway as their address, or the port as a next hop.
  std::set<Value> facing(const Port& port) const {
    const auto telling = [&](std::optional<Value> address) {
      return address && !(device_.ipv6 && prefix("fe80::/10", true).contains(*address))
                 ? address
                 : std::nullopt;
    };
    const std::optional<Value> gateway = telling(port.gateway);
    const std::optional<Value> address = telling(port.address);
    std::set<Value> names;
    for (const OwnAddress& own : device_.addresses) {
      if (own.address == gateway && own.interface) names.insert(*own.interface);
    }
    for (const auto& [via, interface] : next_hops_) {
      if (via == address) names.insert(interface);
    }
    for (const auto& [link, interface] : links_) {
      if (gateway && link.contains(*gateway)) names.insert(interface);
    }
    return names;
  }

  void gather_neighbours() {
    for (const Route& route : device_.routes) {
      for (const NextHop& hop : route.rule.steps[0].hops) {
        if (hop.via) {
          next_hops_.insert({*hop.via, hop.interface});
        } else if (device_.ipv6 && prefix_length(route.prefix, true) >= kShortestLink) {
          links_.emplace_back(route.prefix, hop.interface);
        }
      }
    }
  }

  void bind_by_name(const Port& port) {
    const auto index = static_cast<Value>(device_.interfaces.size());
    const std::string& label = device_.interfaces.emplace_back(
        port.device.empty() ? config_.schema.ports.name(port.pt) : port.device);
    for (std::size_t name = 0; name < index_.size(); ++name) {
      if (!same_interface(device_.names[name], label)) continue;
      if (index_[name]) {
        throw UserError(
            fmt::format("{}: an earlier port is also the device's {}; give each its own 'device'",
                        port.where, quote(device_.names[name])));
      }
      index_[name] = index;
    }
  }

  void bind_by_address(std::size_t at) {
    const Port& port = config_.ports[at];
    const auto index = static_cast<Value>(at);
    const auto is_bound = [&] { return std::ranges::count(index_, index) > 0; };
    std::string& label = device_.interfaces[at];
    for (const Value each : facing(port)) {
      const auto name = static_cast<std::size_t>(each);
      if (index_[name]) continue;
      if (port.device.empty() && !is_bound()) label = device_.names[name];
      index_[name] = index;
    }
    const auto fits = [&](const std::string& name) { return fits_wildcard(name, label); };
    if (!is_bound() && std::ranges::none_of(device_.names, fits)) unmatched_.push_back(&port);
  }

  void renumber(Tests& tests) {
    for (Test& test : tests) {
      if (test.key != Key::kIn && test.key != Key::kOut) continue;
      std::vector<Value> indexes;
      const ValueSet names =
          test.values & ValueSet(Range{0, static_cast<Value>(index_.size()) - 1});
      for (const Range& range : names.ranges()) {
        for (Value name = range.lo; name <= range.hi; ++name) add_matches(name, test.key, indexes);
      }
      test.values = one_of(test.key, indexes).values;
    }
  }

  void add_matches(Value name, Key key, std::vector<Value>& indexes) {
    const std::string& text = device_.names[static_cast<std::size_t>(name)];
    indexes.push_back(index_of(name));
    if (key == Key::kIn) tested_.insert(index_of(name));
    for (std::size_t i = 0; text.ends_with('*') && i < device_.interfaces.size(); ++i) {
      if (fits_wildcard(text, device_.interfaces[i])) indexes.push_back(static_cast<Value>(i));
    }
  }

  void renumber(Rule& rule) {
    renumber(rule.tests);
    for (Step& step : rule.steps) {
      for (NextHop& hop : step.hops) exits_.insert(hop.interface = index_of(hop.interface));
      if (step.op == Op::kSet && step.key == Key::kIn) step.term.value = index_of(step.term.value);
    }
  }

  std::vector<std::string> unbound(const std::set<Value>& indexes) const {
    std::vector<std::string> names;
    for (const Value index : indexes) {
      const std::string& name = device_.interfaces[static_cast<std::size_t>(index)];
      if (index >= static_cast<Value>(device_.ports) && !is_one_of(name, "lo LOCAL *"))
        names.push_back(name);
    }
    return names;
  }

  void check() {
    std::vector<std::string> tested = unbound(tested_);
    std::erase_if(tested, [](const std::string& name) { return as_number(name).has_value(); });
    const std::vector<std::string> exits = unbound(exits_);
    const bool none_bound = unmatched_.size() == device_.ports && !exits.empty();
    for (const Port* port : unmatched_) {
      if (none_bound || (port->send && port->device.empty() && !tested.empty())) {
        throw UserError(
            fmt::format("{}: which of the device's interfaces is this port? The files name {}; "
                        "give the port a 'device'",
                        port->where, names_text(none_bound ? exits : tested)));
      }
      if (!port->device.empty() && !index_.empty()) {
        device_.note("No file names the interface " + quote(port->device) + ".");
      }
    }
    if (!exits.empty()) {
      device_.note("No port of the config is " + names_text(exits) +
                   ": what leaves there is unknown.");
    }
  }

  Device& device_;
  const Config& config_;
  std::set<std::pair<Value, Value>> next_hops_;  // Each address with its interface.
  std::vector<std::pair<Range, Value>> links_;   // An IPv6 route does not show the own address.
  std::vector<std::optional<Value>> index_;      // Of each name.
  std::vector<const Port*> unmatched_;
  std::set<Value> tested_;  // The interfaces that a rule looks for packets from.
  std::set<Value> exits_;
};

}  // namespace

void bind_interfaces(Device& device, const Config& config) {
  InterfaceBinder(device, config).bind();
}

}  // namespace nkprobe::imports
