#include "agent/live/wire/ttl_view.hpp"

#include <algorithm>

#include "agent/model/unseen.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kOtherPorts = 4;

// A quotation shows nothing of the link, and may end before TCP's flags.
probes::Headers as_quoted(probes::Headers quoted, const probes::Headers& sent) {
  quoted.eth_src = sent.eth_src;
  quoted.eth_dst = sent.eth_dst;
  quoted.vlan = sent.vlan;
  quoted.tcp_flags = sent.tcp_flags;
  quoted.ttl = sent.ttl;
  return quoted;
}

Reply refusal_of(probes::ReplyKind kind) {
  if (kind == probes::ReplyKind::kNone) return Reply::kNone;
  if (kind == probes::ReplyKind::kReset) return Reply::kTcpReset;
  return kind == probes::ReplyKind::kProhibited ? Reply::kIcmpProhibited : Reply::kIcmpUnreachable;
}

class RouteReader {
 public:
  RouteReader(const Config& config, const Framing& framing, Assembler& assembler,
              const probes::Probe& probe)
      : config_(config),
        assembler_(assembler),
        probe_(probe),
        entry_(config.ports[probe.port]),
        sent_(framing.packet_of(probe)),
        last_(probe.headers),
        last_switch_(entry_.sw) {}

  Outcome read(const probes::Route& route) {
    for (std::size_t i = 0; i <= route.hops.size(); ++i) {
      const bool last = i == route.hops.size();
      // A TTL that the port's own router rewrites hides nothing.
      const bool arrived = last && !route.exits.empty() && !route.too_long &&
                           last_switch_ == config_.ports[route.exits.front().point].sw;
      if (std::ranges::binary_search(route.gaps, i) && !arrived) add_gap();
      if (last) break;
      // If the first router is silent, a later answer in its name is another router's.
      const bool anonymous = std::ranges::binary_search(route.anonymous, i) ||
                             (!route.hops.front() && is_entrys(route.hops[i]));
      const bool repeats = add_router(route.hops[i], i == 0, anonymous);
      if (repeats && route.loops) return {{{hops_, End::kLoop}}};
    }
    if (route.loops) {
      // It circles among routers that do not answer, or beyond max_ttl.
      const Rewrite unknown = hop_at({kUnknownSwitch}, last_);
      if (std::ranges::find(hops_, unknown) == hops_.end()) hops_.push_back(unknown);
      hops_.push_back(unknown);
      return {{{hops_, End::kLoop}}};
    }
    if (!route.exits.empty()) return leave(route.exits);
    if (route.answered) {
      if (route.arrived) last_ = as_quoted(*route.arrived, probe_.headers);
      add({assembler_.add_switch(std::string(kDestination))});
      return {{{hops_, End::kDelivered}}};
    }
    if (route.doubt != probes::Doubt::kNone) return {{{hops_, End::kUnknown}}};
    return {{{hops_, End::kDropped, refusal_of(route.refusal)}}};
  }

 private:
  Rewrite hop_at(HopName place, const probes::Headers& seen) {
    return assembler_.hop_of(sent_, probe_.headers, place, seen);
  }

  void add(HopName place) {
    hops_.push_back(hop_at(place, last_));
    last_switch_ = place.sw;
  }

  void add_gap() {
    const Value gap = assembler_.add_switch(std::string(kUnseenHops));
    if (last_switch_ != gap) add({gap});
  }

  bool is_named_router(Value sw) const {
    return std::ranges::any_of(config_.names, [&](const auto& it) { return it.second.sw == sw; });
  }

  std::map<Value, HopName>::const_iterator name_of(const probes::Sighting& reply) const {
    return config_.names.find(config_.ipv6 ? ipv6_value(reply.from)
                                           : static_cast<Value>(reply.from));
  }

  bool is_entrys(const std::optional<probes::Sighting>& reply) const {
    return reply && name_of(*reply) != config_.names.end() &&
           name_of(*reply)->second.sw == entry_.sw;
  }

  // Returns whether the path has been there before. The packet as sent already stands for its
  // arrival at the first router, so that gets the entry's port if it cannot be told by name.
  bool add_router(const std::optional<probes::Sighting>& reply, bool first, bool anonymous) {
    const Value port = first ? entry_.pt : kUnknownPort;
    if (!reply) {
      if (first && !is_named_router(entry_.sw)) {
        add_gap();
      } else {
        add({kUnknownSwitch, port});
      }
      return false;
    }
    last_ = as_quoted(reply->headers, probe_.headers);
    if (anonymous) {
      add({assembler_.add_switch(std::string(kAnonymousHop)), port});
      return false;
    }
    const auto named = name_of(*reply);
    const HopName place =
        named != config_.names.end()
            ? named->second
            : HopName{assembler_.add_switch(probes::format_address(reply->from, config_.ipv6)),
                      port};
    if (first && hop_at(place, last_) == hop_at({entry_.sw, place.pt}, probe_.headers)) {
      return false;
    }
    add(place);
    return std::ranges::count(hops_, hops_.back()) > 1;
  }

  Outcome leave(const std::vector<probes::Sighting>& exits) {
    // A raised TTL can hide the last routers, and only the port's own one can show that it did not.
    const Value exit_switch = config_.ports[exits.front().point].sw;
    if (exit_switch != last_switch_ && is_named_router(exit_switch)) add_gap();
    Outcome outcome;
    for (const probes::Sighting& exit : exits) {
      const Port& port = config_.ports[exit.point];
      Path& path = outcome.paths.emplace_back(Path{hops_, End::kDelivered});
      path.hops.push_back(hop_at({port.sw, port.pt}, exit.headers));
    }
    return outcome;
  }

  const Config& config_;
  Assembler& assembler_;
  const probes::Probe& probe_;
  const Port& entry_;
  Packet sent_;
  probes::Headers last_;  // As last quoted.
  Value last_switch_;
  std::vector<Rewrite> hops_;
};

// What the config lets a header be: its scope, its fixed value, or anything that is not excluded.
ValueSet allowed_values(const Config& config, Header header) {
  if (const std::optional<FieldId> field = config.schema.find(header)) return config.scope[*field];
  if (const auto fixed = config.fixed.find(header); fixed != config.fixed.end()) {
    return ValueSet::of(fixed->second);
  }
  const ValueSet all(header_range(header));
  const auto excluded = config.exclude.find(header);
  return excluded == config.exclude.end() ? all : all - excluded->second;
}

// Those that a firewall is likeliest to treat in another way come first.
std::vector<Value> ports_to_compare(const Config& config) {
  const ValueSet allowed = allowed_values(config, Header::kL4Dport);
  if (allowed.empty()) return {};
  std::vector<Value> likely{443, 80, 22, 53, 33435};
  for (const Range& range : allowed.ranges()) {
    likely.insert(likely.end(), {range.hi, range.lo, range.lo + (range.hi - range.lo) / 2});
  }
  std::vector<Value> ports;
  for (const Value port : likely) {
    if (ports.size() == kOtherPorts) break;
    if (allowed.contains(port) && std::ranges::count(ports, port) == 0) ports.push_back(port);
  }
  return ports;
}

}  // namespace

Outcome outcome_of_route(const Config& config, const Framing& framing, Assembler& assembler,
                         const probes::Probe& probe, const probes::Route& route) {
  return RouteReader(config, framing, assembler, probe).read(route);
}

std::vector<probes::Probe> other_ports(const Config& config, const probes::Probe& probe) {
  const ValueSet protocols = allowed_values(config, Header::kIpProto);
  const std::vector<Value> ports = ports_to_compare(config);
  std::vector<probes::Probe> others;
  const auto add = [&](std::uint8_t protocol, Value port) {
    probes::Headers& headers = others.emplace_back(probe).headers;
    headers.protocol = protocol;
    headers.dport = static_cast<std::uint16_t>(port);
  };
  for (const std::uint8_t protocol : {probes::kTcp, probes::kUdp}) {
    if (protocol == probe.headers.protocol) {
      for (const Value port : ports) add(protocol, port);
    } else if (config.schema.find(Header::kIpProto) && protocols.contains(protocol)) {
      for (std::size_t i = 0; i < ports.size() && i < kOtherPorts / 2; ++i) add(protocol, ports[i]);
    }
  }
  const std::uint8_t icmp = config.ipv6 ? probes::kIcmpv6 : probes::kIcmp;
  if (protocols.contains(icmp)) add(icmp, probe.headers.dport);
  return others;
}

TtlView::TtlView(const Config& config, const Framing& framing, Assembler& assembler,
                 OutcomeTable& outcomes, probes::Prober& prober, probes::Station& station)
    : config_(config),
      framing_(framing),
      assembler_(assembler),
      outcomes_(outcomes),
      tracer_(prober, station, config.probing.max_ttl,
              [&config](const probes::Probe& probe) { return other_ports(config, probe); }) {}

std::vector<TtlView::Traced> TtlView::trace(std::span<const probes::Probe> probes) {
  const std::vector<probes::Route> routes = tracer_.trace(probes);
  std::vector<Traced> traced;
  traced.reserve(routes.size());
  for (std::size_t i = 0; i < routes.size(); ++i) {
    const probes::Route& route = routes[i];
    traced.push_back(
        {outcomes_.intern(outcome_of_route(config_, framing_, assembler_, probes[i], route)),
         route.endless});
    if (route.answered && !route.arrived) notes_.insert(kUnquotedNote);
    if (route.doubt == probes::Doubt::kSender) notes_.insert(kUnclearSenderNote);
    if (route.doubt == probes::Doubt::kExpiry) notes_.insert(kExpiryNote);
    if (route.doubt == probes::Doubt::kLimited) notes_.insert(kMutedHostNote);
  }
  return traced;
}

std::vector<std::string> TtlView::notes() const {
  std::vector<std::string> notes(notes_.begin(), notes_.end());
  if (tracer_.met_limits()) notes.emplace_back(kLimitedRouterNote);
  if (tracer_.met_limited_hosts()) notes.emplace_back(kLimitedHostNote);
  if (tracer_.met_long_paths()) notes.emplace_back(kLongPathsNote);
  return notes;
}

}  // namespace nkprobe
