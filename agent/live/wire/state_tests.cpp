#include "agent/live/wire/state_tests.hpp"

#include <algorithm>
#include <random>

#include "agent/config/space.hpp"
#include "agent/live/wire/round_trips.hpp"
#include "agent/model/frame_fields.hpp"

namespace nkprobe {
namespace {

using probes::Probe;
using probes::Sighting;

constexpr std::size_t kEarlyReplies =
    12;  // All are lost only rarely, even if half of all packets are.
constexpr int kFlowsTried = 6;
constexpr std::size_t kLateReplies = 4;

// How `probe` would arrive, if the target rewrote it as it did the example.
Sighting expected_arrival(const Delivery& example, const Probe& probe) {
  Sighting arrival = example.arrival;
  for (const Header header : kFrameHeaders) {
    if (header_value(arrival.headers, header) != header_value(example.probe.headers, header))
      continue;
    if (has_header(probe.headers, header))
      set_header(arrival.headers, header, header_value(probe.headers, header));
  }
  arrival.echo_id = probe.extras.echo_id;
  return arrival;
}

}  // namespace

bool is_translated(const Delivery& delivery) {
  const probes::Headers& sent = delivery.probe.headers;
  const probes::Headers& seen = delivery.arrival.headers;
  return seen.src != sent.src || seen.dst != sent.dst ||
         (probes::has_ports(seen.protocol) &&
          (seen.sport != sent.sport || seen.dport != sent.dport));
}

const Sighting* first_exit(const Config& config, std::span<const Sighting> sightings) {
  const auto found = std::ranges::find_if(sightings, [&](const Sighting& sighting) {
    return sighting.kind == probes::SightingKind::kCopy && sighting.point < config.ports.size();
  });
  return found == sightings.end() ? nullptr : &*found;
}

StateTests::StateTests(const Config& config, const Framing& framing, probes::Prober& prober,
                       SourcePorts& ports, OpenFlows& open)
    : config_(config),
      framing_(framing),
      prober_(prober),
      ports_(ports),
      open_(open),
      random_(std::random_device()(), 0) {}

bool StateTests::may_reply(const Delivery& delivery) const {
  const std::optional<Probe> reply =
      reply_to(delivery.arrival, framing_.defaults(delivery.arrival.point));
  return reply && config_.ports[reply->port].send && reply->port != delivery.probe.port &&
         std::ranges::none_of(config_.exclude, [&](const auto& item) {
           return has_header(reply->headers, item.first) &&
                  item.second.contains(header_value(reply->headers, item.first));
         });
}

bool StateTests::reply_in_scope(const Delivery& delivery) const {
  const probes::Headers reply = probes::reversed(delivery.arrival.headers);
  const probes::Headers& own = framing_.defaults(delivery.arrival.point);
  const auto allows = [&](Header header) {
    const std::optional<FieldId> field = config_.schema.find(header);
    const Value value = header_value(reply, header);
    return field ? config_.scope[*field].contains(value) : value == header_value(own, header);
  };
  return may_reply(delivery) && allows(config_.ipv6 ? Header::kIpv6Dst : Header::kIpDst) &&
         allows(config_.ipv6 ? Header::kIpv6Src : Header::kIpSrc);
}

std::optional<Probe> StateTests::another_flow(Probe probe) {
  const Probe given = probe;
  ports_.make_fresh(probe, open_);
  for (const Header header : {Header::kL4Sport, Header::kL4Dport, Header::kIpSrc, Header::kIpv6Src,
                              Header::kIpDst, Header::kIpv6Dst}) {
    const std::optional<FieldId> field = config_.schema.find(header);
    if (probe != given || !field || !has_header(probe.headers, header)) continue;
    set_header(probe.headers, header, Domain(config_.scope[*field]).draw(random_));
  }
  probe.fleeting = probe != given;
  return probe.fleeting ? std::optional(probe) : std::nullopt;
}

std::vector<std::optional<Sighting>> StateTests::arrivals(std::span<const Probe> probes) {
  std::vector<std::optional<Sighting>> found(probes.size());
  prober_.run(probes, [&](const probes::TrialResult& result) {
    if (const Sighting* exit = first_exit(config_, result.sightings)) found[result.index] = *exit;
  });
  return found;
}

bool StateTests::opens_a_way_back(std::span<const Delivery> examples) {
  const auto replies_pass = [&](const Sighting& arrival, std::size_t count) {
    const std::optional<Probe> reply = reply_to(arrival, framing_.defaults(arrival.point));
    return reply && std::ranges::any_of(arrivals(std::vector(count, *reply)),
                                        [](const auto& seen) { return seen.has_value(); });
  };
  return std::ranges::any_of(examples, [&](const Delivery& example) {
    for (int attempt = 0; attempt < kFlowsTried; ++attempt) {
      const std::optional<Probe> flow = another_flow(example.probe);
      if (!flow) continue;
      const Sighting expected = expected_arrival(example, *flow);
      const bool open =
          open_.reply_until(probes::reversed(expected.headers)) != probes::Time::min();
      if (open || !may_reply({*flow, expected}) || replies_pass(expected, 1)) continue;
      if (replies_pass(expected, kEarlyReplies)) return false;
      const std::optional<Sighting> arrival = arrivals(std::span(&*flow, 1))[0];
      if (!arrival || arrival->point != expected.point || !may_reply({*flow, *arrival})) continue;
      // A reply that is repeated keeps its flow for longer, so the first is sent alone.
      const bool passes = replies_pass(*arrival, 1) || replies_pass(*arrival, kLateReplies);
      open_.add_arrival(arrival->headers, probes::Clock::now() + flow_lifetime(flow->headers));
      return passes;
    }
    return false;
  });
}

// How many more trials of the open flow are delivered than of new ones.
int StateTests::advantage_of_open(const Probe& open_flow, std::size_t pairs) {
  std::vector<Probe> probes(2 * pairs, open_flow);
  for (std::size_t i = 0; i < probes.size(); ++i) {
    probes[i].fleeting = true;
    if (i % 2 == 0) ports_.make_other(probes[i], open_);  // First, so that a policer favours it.
  }
  int advantage = 0;
  const std::vector<std::optional<Sighting>> seen = arrivals(probes);
  for (std::size_t i = 0; i < seen.size(); ++i) {
    if (seen[i]) advantage += i % 2 == 0 ? -1 : 1;
  }
  return advantage;
}

bool StateTests::table_is_full(const Probe& open_flow) {
  return advantage_of_open(open_flow, 4) >= 3 && advantage_of_open(open_flow, 32) >= 24;
}

bool StateTests::takes_new_flows(const Probe& like) {
  std::vector<Probe> probes(4, like);
  for (Probe& probe : probes) {
    ports_.make_other(probe, open_);
    probe.fleeting = true;
  }
  return std::ranges::count_if(arrivals(probes),
                               [](const auto& seen) { return seen.has_value(); }) >= 2;
}

bool StateTests::router_is_alive(Probe like) {
  like.headers.ttl = 1;
  like.fleeting = true;
  bool heard = false;
  prober_.run(std::vector(2, like), [&](const probes::TrialResult& result) {
    heard = heard || !result.sightings.empty();
  });
  return heard;
}

}  // namespace nkprobe
