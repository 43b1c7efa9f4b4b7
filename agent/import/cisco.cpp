// Cisco IOS: access lists, where they are bound, and the routes that a config itself states.
#include <fmt/format.h>

#include <algorithm>

#include "agent/import/cisco_config.hpp"
#include "agent/import/readers.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

class CiscoBuilder {
 public:
  CiscoBuilder(Device& device, CiscoConfig config) : device_(device), config_(std::move(config)) {}

  void build(const std::string& picked) {
    const bool own_routes = !device_.has_routes;
    for (const CiscoInterface& interface : config_.interfaces) {
      for (const CiscoLine& line : interface.lines) {
        located(line, [&] { read_interface_line(interface, line, own_routes); });
      }
    }
    if (own_routes) read_static_routes();
    bind_everywhere(picked);
    for (auto& [name, list] : config_.lists) {
      const auto chain = chains_.find(name.second);
      const bool used = name.first == device_.ipv6 && chain != chains_.end();
      read_list(list, used ? std::optional(chain->second) : std::nullopt);
    }
  }

 private:
  void located(const CiscoLine& line, const std::function<void()>& read) const {
    at_line(device_, line.file, line.number, read);
  }

  LineId add(const CiscoLine& line, Line::Kind kind) {
    return add_line(device_, line.file, line.number, line.text, kind);
  }

  ChainId chain_of(const std::string& list) {
    const auto [at, added] = chains_.try_emplace(list);
    if (added) at->second = device_.new_chain();
    return at->second;
  }

  void hook(bool inward, const std::string& interface, ChainId chain, LineId line) {
    device_.hooks.push_back(
        {.point = inward ? HookPoint::kIngress : HookPoint::kEgress,
         .chain = chain,
         .tests = {equals(inward ? Key::kIn : Key::kOut, device_.name(interface))},
         .line = line});
  }

  void read_interface_line(const CiscoInterface& interface, const CiscoLine& line,
                           bool own_routes) {
    Words words(line.text);
    const std::string_view family = words.next();
    if (interface.shut_down || family == (device_.ipv6 ? "ip" : "ipv6")) return;
    if (is_cisco_feature(trimmed(line.text))) return read_feature(interface, line);
    if (words.next() == "address") return read_address(interface, words, line, own_routes);
    const std::string list(words.next());
    const LineId id = add(line, Line::Kind::kRule);
    if (!config_.lists.contains({device_.ipv6, list})) {
      device_.lines[id].unsupported = "the list " + quote(list) + ", which no file holds";
      device_.add(chain_of(list), {{}, {finish(Fate::kUnknown)}});
    }
    hook(words.next() == "in", interface.name, chain_of(list), id);
  }

  // It comes after the interface's list on the way in.
  void read_feature(const CiscoInterface& interface, const CiscoLine& line) {
    const LineId id = add(line, Line::Kind::kRule);
    device_.lines[id].unsupported = "this feature of an interface";
    const ChainId unknown = device_.new_chain();
    device_.add(unknown, {{}, {finish(Fate::kUnknown)}});
    const std::string_view text = line.text;
    if (contains(text, "nat inside")) return;  // Translation takes an outside interface too.
    hook(true, interface.name, unknown, id);
    device_.hooks.back().priority = 1;
    if (contains(text, "nat ") || contains(text, "zone-") || contains(text, "crypto")) {
      hook(false, interface.name, unknown, id);
    }
  }

  void read_address(const CiscoInterface& interface, Words& words, const CiscoLine& line,
                    bool own_routes) {
    const std::string_view text = words.next();
    if (!looks_like_address(text) || contains(line.text, "eui-64") ||
        contains(line.text, "link-local")) {
      config_.routes_dynamically = config_.routes_dynamically || !contains(line.text, "link-local");
      return;
    }
    const Range range =
        contains(text, "/") ? prefix(text, device_.ipv6) : subnet(text, words.next());
    const Value name = device_.name(interface.name);
    device_.addresses.push_back({address(text.substr(0, text.find('/')), device_.ipv6), name});
    device_.subnets.push_back(range);
    if (!own_routes) return;
    connected_.emplace_back(range, name);
    device_.routes.push_back(
        {range, {{}, {{.op = Op::kRoute, .hops = {{name}}}}, add(line, Line::Kind::kRoute)}});
    device_.has_routes = true;
  }

  // "ip route PREFIX MASK [INTERFACE] [NEXT-HOP] [DISTANCE] [name X] [tag N] [permanent]"
  void read_static_route(const CiscoLine& line) {
    Words words(line.text);
    const bool ours = (words.next() == "ipv6") == device_.ipv6;
    words.next();
    if (!ours || !looks_like_address(words.peek())) {
      add(line, Line::Kind::kForeign);
      return;
    }
    const std::string_view text = words.next();
    Route route{contains(text, "/") ? prefix(text, device_.ipv6) : subnet(text, words.next()),
                {.line = add(line, Line::Kind::kRoute)},
                1};
    std::optional<Value> interface;
    const bool discards = lowercase(words.peek()) == "null0";
    if (!looks_like_address(words.peek())) interface = device_.name(words.next());
    std::optional<Value> via;
    if (looks_like_address(words.peek())) via = address(words.next(), device_.ipv6);
    if (as_number(words.peek())) route.metric = number(words.next());
    for (const auto& [range, name] : connected_) {
      if (!interface && via && range.contains(*via)) interface = name;
    }
    std::string& unsupported = device_.lines[route.rule.line].unsupported;
    if (!interface) unsupported = "a next hop that is on no connected subnet";
    if (contains(line.text, " track ") || contains(line.text, " dhcp"))
      unsupported = "a route that comes and goes";
    route.rule.steps = {!unsupported.empty() ? finish(Fate::kUnknown)
                        : discards
                            ? drop(std::nullopt)
                            : Step{.op = Op::kRoute, .hops = {{interface.value_or(0), via}}}};
    add_static_route(std::move(route));
  }

  // Routes of one prefix and distance share the load, and are tested as the first of them.
  void add_static_route(Route route) {
    const auto [at, added] =
        equals_.try_emplace({route.prefix, route.metric}, device_.routes.size());
    device_.has_routes = true;
    if (added) return device_.routes.push_back(std::move(route));
    Step& first = device_.routes[at->second].rule.steps[0];
    const Step& next = route.rule.steps[0];
    device_.lines[route.rule.line].kind = Line::Kind::kInert;
    if (first.op == Op::kRoute && next.op == Op::kRoute) {
      first.hops.push_back(next.hops[0]);
    } else {
      first = finish(Fate::kUnknown);
    }
  }

  void read_static_routes() {
    for (const CiscoLine& line : config_.routes) located(line, [&] { read_static_route(line); });
    device_.has_all_routes = !connected_.empty() && !config_.routes_dynamically;
    if (!device_.has_routes || !config_.routes_dynamically) return;
    device_.note(
        "The device also learns routes, which its config does not hold: packets that are "
        "not for a connected subnet are unknown.");
    std::erase_if(device_.routes, [&](const Route& route) {
      if (route.metric == 0) return false;
      device_.lines[route.rule.line].unsupported =
          "a static route that learned routes may override";
      return true;
    });
  }

  void bind_everywhere(std::string picked) {
    std::vector<std::string> names;
    for (const auto& [name, list] : config_.lists) {
      if (name.first == device_.ipv6) names.push_back(name.second);
    }
    if (picked.empty()) {
      if (!chains_.empty() || names.empty()) return;
      if (names.size() > 1) {
        throw UserError(fmt::format(
            "no file binds an access list to an interface, and there are {}; pick one with --acl{}",
            names.size(), suggestion("", names)));
      }
      picked = names[0];
    } else if (std::ranges::find(names, picked) == names.end()) {
      throw UserError("no file has the access list " + quote(picked) +
                      (names.empty() ? "" : suggestion(picked, names)));
    }
    if (chains_.contains(picked)) return;
    device_.hooks.push_back({HookPoint::kIngress, chain_of(picked)});
    device_.note("No file binds the access list " + quote(picked) +
                 " to an interface, so it filters what comes in at every port.");
  }

  void read_list(CiscoList& list, std::optional<ChainId> chain) {
    std::ranges::stable_sort(list.entries, {}, &CiscoList::Entry::sequence);
    for (const CiscoList::Entry& entry : list.entries) {
      Draft draft(device_, add(entry.line, chain ? Line::Kind::kRule : Line::Kind::kForeign));
      if (!chain) continue;
      located(entry.line, [&] {
        Words words(entry.words);
        if (is_one_of(words.peek(), "permit deny")) {
          read_cisco_entry(words, list.standard, config_.groups, draft);
        } else {
          if (words.peek() == "evaluate") draft.require(equals(Key::kPhase, kFirst), true);
          draft.doubt("the entry " + quote(words.peek()));
          draft.then({Op::kAccept});
        }
        draft.close(*chain);
      });
    }
    if (chain && !list.entries.empty()) device_.add(*chain, {{}, {drop(std::nullopt)}});
  }

  Device& device_;
  CiscoConfig config_;
  std::map<std::string, ChainId> chains_;  // Of the lists that are bound.
  std::vector<std::pair<Range, Value>> connected_;
  std::map<std::pair<Range, Value>, std::size_t> equals_;
};

}  // namespace

void read_cisco(Device& device, const std::vector<Section>& sections,
                const std::string& access_list) {
  CiscoBuilder(device, parse_cisco(device, sections)).build(access_list);
}

}  // namespace nkprobe::imports
