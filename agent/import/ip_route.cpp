// Linux: `ip route`, as text and as JSON, and the reverse-path settings of `sysctl -a`.
#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/import/draft.hpp"
#include "agent/import/readers.hpp"
#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::string_view kRouteTypes =
    "unicast local broadcast multicast anycast blackhole unreachable prohibit throw nat";
constexpr std::string_view kIdleRouteFlags =
    "onlink pervasive notify offload trap rt_offload rt_trap rt_offload_failed lock ecn";
constexpr std::string_view kIdleRouteOptions =
    "proto scope realm realms mtu advmss rtt rttvar rto_min reordering window cwnd initcwnd "
    "initrwnd ssthresh hoplimit features quickack congctl expires error nhid fastopen_no_cookie";

// What a route's line says, with the lines of its next hops.
struct RouteWords {
  struct Hop {
    std::string_view via;
    std::string_view device;
    int weight = 1;
    bool dead = false;
  };
  std::string_view type = "unicast";
  std::string_view destination;
  std::string_view source;
  std::string_view from;
  std::string_view tos;
  std::string_view table = "main";
  Value metric = 0;
  std::vector<Hop> hops{Hop{}};
  std::string unsupported;
  bool has_preference = false;  // As IPv6 routes do.
  bool link_down = false;

  explicit RouteWords(std::string_view text) {
    Words words(text);
    if (is_one_of(words.peek(), kRouteTypes)) type = words.next();
    destination = words.next();
    if (destination != "default" && !looks_like_address(destination)) {
      throw UserError(quote(text) + " is not a route; was the line cut or wrapped?");
    }
    while (!words.done()) read_option(words.next(), words);
    std::erase_if(hops, [](const Hop& hop) { return hop.dead || hop.device.empty(); });
  }

  void read_option(std::string_view word, Words& words) {
    if (word == "via") {
      if (!words.take("inet6")) words.take("inet");
      hops.back().via = words.next();
    } else if (word == "dev") {
      hops.back().device = words.next();
    } else if (word == "nexthop") {
      hops.emplace_back();
    } else if (word == "weight") {
      hops.back().weight = static_cast<int>(number(words.next(), 65536));
    } else if (word == "dead") {
      hops.back().dead = true;
    } else if (word == "linkdown") {
      link_down = true;
    } else if (word == "metric") {
      metric = number(words.next());
    } else if (word == "pref") {
      has_preference = true;
      words.next();
    } else if (is_one_of(word, "src from table tos dsfield")) {
      (word == "src"     ? source
       : word == "from"  ? from
       : word == "table" ? table
                         : tos) = words.next();
    } else if (is_one_of(word, kIdleRouteOptions)) {
      words.take("lock");
      words.next();
    } else if (!is_one_of(word, kIdleRouteFlags) && unsupported.empty()) {
      unsupported = "the attribute " + quote(word);
    }
  }

  // A default route with no address in it takes after the others.
  bool is_for_ipv6(bool others) const {
    if (destination != "default") return is_ipv6(destination);
    if (has_preference) return true;
    return others && (hops.empty() || hops[0].via.empty() || is_ipv6(hops[0].via));
  }
};

Step step_of_route(Device& device, const RouteWords& route) {
  if (route.type == "blackhole") return drop(Reply::kNone);
  if (route.type == "prohibit") return drop(Reply::kIcmpProhibited);
  if (is_one_of(route.type, "unreachable throw")) return drop(Reply::kIcmpUnreachable);
  if (route.type != "unicast") throw Unsupported("a route of type", route.type);
  if (route.hops.empty()) throw Unsupported("a route with no interface, to", route.destination);
  Step step{Op::kRoute};
  for (const auto& [via, interface, weight, dead] : route.hops) {
    NextHop& hop = step.hops.emplace_back(NextHop{device.name(interface), std::nullopt, weight});
    if (!via.empty() && is_ipv6(via) == device.ipv6) hop.via = address(via, device.ipv6);
  }
  return step;
}

// Whether the route only tells of an address of the device, or of a broadcast.
bool note_addresses(Device& device, const RouteWords& route, Range range) {
  std::optional<Value> interface;
  if (route.hops.size() == 1) interface = device.name(route.hops[0].device);
  const bool connected = route.type == "unicast" && interface && route.hops[0].via.empty();
  if (!route.source.empty() && is_ipv6(route.source) == device.ipv6) {
    device.addresses.push_back(
        {address(route.source, device.ipv6), connected ? interface : std::nullopt});
  }
  if (connected && (device.ipv6 || !route.source.empty())) device.subnets.push_back(range);
  if (route.type == "local" && range.lo == range.hi) {
    device.addresses.push_back({range.lo, interface});
    return true;
  }
  return is_one_of(route.type, "broadcast multicast anycast") ||
         (route.type == "local" && route.source.starts_with("127."));
}

void add_route(Device& device, const RouteWords& words, LineId id) {
  Line& line = device.lines[id];
  Route route{.prefix = words.destination == "default" ? range_of(Key::kDst, device.ipv6)
                                                       : prefix(words.destination, device.ipv6),
              .rule = {.line = id},
              .metric = words.metric,
              .main = is_one_of(words.table, "main 254")};
  if (words.table == "unspec" || note_addresses(device, words, route.prefix)) {
    line.kind = Line::Kind::kForeign;
    return;
  }
  line.unsupported = words.unsupported;
  try {
    if (!words.from.empty())
      route.rule.tests.push_back(address_test(Key::kSrc, words.from, device.ipv6));
    if (!words.tos.empty()) {
      const auto tos = as_number(words.tos);
      route.rule.tests.push_back(equals(Key::kDscp, tos ? *tos / 4 : dscp_number(words.tos)));
    }
    route.rule.steps = {step_of_route(device, words)};
  } catch (const Unsupported& error) {
    line.unsupported = error.what();
  }
  if (!line.unsupported.empty()) {
    route.rule.steps = {finish(Fate::kUnknown)};
  } else if (!route.main) {
    line.unsupported = "the policy-routing table " + quote(words.table);
    route.rule.when = When::kPerhaps;
  } else if (words.link_down) {
    line.unsupported = "a route whose link is down";
    route.rule.steps = {finish(Fate::kUnknown)};
  }
  device.routes.push_back(std::move(route));
}

// Each is a whole route.
void add_routes(Device& device, std::uint32_t file, const std::vector<TextLine>& routes) {
  const auto has_family = [&](bool ipv6) {
    return std::ranges::any_of(routes, [&](const TextLine& line) {
      const std::string_view first = Words(line.text).peek();
      return looks_like_address(first) && is_ipv6(first) == ipv6;
    });
  };
  const bool all_ipv6 = !has_family(false) && (has_family(true) || device.ipv6);
  bool any = routes.empty();
  for (const TextLine& route : routes) {
    at_line(device, file, route.number, [&] {
      const RouteWords words(route.text);
      const bool ours = words.is_for_ipv6(all_ipv6) == device.ipv6;
      const LineId line = add_line(device, file, route.number, route.text,
                                   ours ? Line::Kind::kRoute : Line::Kind::kForeign);
      if (ours) add_route(device, words, line);
      any = any || ours;
    });
  }
  if (any) device.has_routes = device.has_all_routes = device.is_linux = true;
}

// A route or a next hop of `ip -j`, as `ip` prints it without.
void append_route_words(const Json& route, std::string& text) {
  const auto word = [](const Json& json) {
    return json.is_string() ? json.get<std::string>() : json.dump();
  };
  for (const auto& [key, value] : route.items()) {
    if (key == "flags") {
      for (const Json& flag : value) text += " " + word(flag);
    } else if (key == "via") {
      text += " via " + word(value.at("family")) + " " + word(value.at("host"));
    } else if (!is_one_of(key, "type dst metrics nexthops flow")) {
      const char* name = key == "gateway"    ? "via"
                         : key == "prefsrc"  ? "src"
                         : key == "protocol" ? "proto"
                                             : key.c_str();
      text += std::string(" ") + name + " " + word(value);
    }
  }
  for (const Json& hop : route.value("nexthops", Json::array())) {
    text += " nexthop";
    append_route_words(hop, text);
  }
}

}  // namespace

void read_ip_route(Device& device, const Section& section) {
  std::vector<TextLine> routes;
  for (const TextLine& line : section.lines) {
    const std::string_view text = trimmed(line.text);
    if (text.starts_with("nexthop ") && !routes.empty()) {
      routes.back().text.append(" ").append(text);
    } else if (!text.starts_with('#') && !text.starts_with("cache")) {
      routes.push_back({line.number, std::string(text)});
      std::ranges::replace(routes.back().text, '\\', ' ');  // `ip -o` has this for a line feed.
    }
  }
  add_routes(device, section.file, routes);
}

void read_ip_route_json(Device& device, const Section& section) {
  std::vector<TextLine> routes;
  each_json_item(device, section, [&](const Json& route, std::uint32_t number) {
    std::string text = route.contains("type") ? route.at("type").get<std::string>() + " " : "";
    text += route.at("dst").get<std::string>();
    append_route_words(route, text);
    routes.push_back({number, std::move(text)});
  });
  add_routes(device, section.file, routes);
}

void read_sysctl(Device& device, const Section& section) {
  constexpr std::string_view kStart = "net.ipv4.conf.";
  std::set<std::uint32_t> unused;
  for (const TextLine& line : section.lines) {
    const std::string_view text = trimmed(line.text);
    const std::size_t end = text.rfind(".rp_filter");
    if (!text.starts_with(kStart) || end == std::string_view::npos || end < kStart.size()) {
      if (!text.starts_with(kStart)) unused.insert(line.number);
      continue;
    }
    at_line(device, section.file, line.number, [&] {
      std::string interface(text.substr(kStart.size(), end - kStart.size()));
      std::ranges::replace(interface, '/', '.');
      device.rp_filter[interface] =
          static_cast<int>(number(trimmed(text.substr(text.find('=') + 1)), 2));
    });
  }
  forget_lines(device.files[section.file], [&](auto number) { return unused.contains(number); });
}

}  // namespace nkprobe::imports
