#include "agent/live/wire/ttl_view.hpp"

#include <algorithm>

namespace nkprobe {
namespace {

// A quotation shows nothing of the link, and may end before TCP's flags.
probes::Headers as_quoted(probes::Headers quoted, const probes::Headers& sent) {
  quoted.eth_src = sent.eth_src;
  quoted.eth_dst = sent.eth_dst;
  quoted.vlan = sent.vlan;
  quoted.tcp_flags = sent.tcp_flags;
  quoted.ttl = sent.ttl;
  return quoted;
}

}  // namespace

TtlView::TtlView(const Config& config, const Framing& framing, Assembler& assembler,
                 OutcomeTable& outcomes, probes::Prober& prober, probes::Station& station)
    : config_(config),
      framing_(framing),
      assembler_(assembler),
      outcomes_(outcomes),
      tracer_(prober, station, config.probing.max_ttl) {}

std::vector<TtlView::Traced> TtlView::trace(std::span<const probes::Probe> probes) {
  const std::vector<probes::Route> routes = tracer_.trace(probes);
  std::vector<Traced> traced;
  traced.reserve(routes.size());
  for (std::size_t i = 0; i < routes.size(); ++i)
    traced.push_back({assemble(probes[i], routes[i]), routes[i].endless});
  return traced;
}

std::vector<std::string> TtlView::notes() const {
  std::vector<std::string> notes;
  if (tracer_.met_limits()) {
    notes.emplace_back(
        "A router limits its ICMP replies, so the hops of each packet were traced only once.");
  }
  if (tracer_.met_long_paths()) notes.emplace_back(kLongPathsNote);
  return notes;
}

HopName TtlView::name_of(probes::Address router) {
  const auto named =
      config_.names.find(config_.ipv6 ? ipv6_value(router) : static_cast<Value>(router));
  if (named != config_.names.end()) return named->second;
  return {assembler_.add_switch(probes::format_address(router, config_.ipv6))};
}

OutcomeId TtlView::assemble(const probes::Probe& probe, const probes::Route& route) {
  const Packet sent = framing_.packet_of(probe);
  probes::Headers last = probe.headers;
  Path path;
  for (const std::optional<probes::Sighting>& reply : route.hops) {
    if (reply) last = as_quoted(reply->headers, probe.headers);
    Rewrite hop = assembler_.hop_of(sent, probe.headers,
                                    reply ? name_of(reply->from) : HopName{kUnknownSwitch}, last);
    // The packet as sent already stands for its arrival at the first router.
    const HopName entry{config_.ports[probe.port].sw, reply ? name_of(reply->from).pt : 0};
    if (&reply == route.hops.data() &&
        hop == assembler_.hop_of(sent, probe.headers, entry, probe.headers)) {
      continue;
    }
    const bool repeats = reply && std::ranges::find(path.hops, hop) != path.hops.end();
    path.hops.push_back(std::move(hop));
    if (repeats && route.loops) return outcomes_.intern({{{path.hops, End::kLoop}}});
  }
  if (route.loops) {
    // It circles among routers that do not answer, or beyond max_ttl.
    const Rewrite unknown = assembler_.hop_of(sent, probe.headers, {kUnknownSwitch}, last);
    if (std::ranges::find(path.hops, unknown) == path.hops.end()) path.hops.push_back(unknown);
    path.hops.push_back(unknown);
    path.end = End::kLoop;
  }

  Outcome outcome;
  const auto deliver = [&](HopName place, const probes::Headers& seen) {
    outcome.paths.push_back({path.hops, End::kDelivered});
    outcome.paths.back().hops.push_back(assembler_.hop_of(sent, probe.headers, place, seen));
  };
  for (const probes::Sighting& exit : route.exits) {
    deliver({config_.ports[exit.point].sw, config_.ports[exit.point].pt}, exit.headers);
  }
  if (route.exits.empty() && route.answered)
    deliver({assembler_.add_switch(std::string(kDestination))}, last);
  if (outcome.paths.empty()) outcome.paths.push_back(std::move(path));
  return outcomes_.intern(std::move(outcome));
}

}  // namespace nkprobe
