#include "agent/live/wire/wire.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "agent/config/defaults.hpp"
#include "agent/config/space.hpp"
#include "agent/live/wire/assembler.hpp"
#include "agent/live/wire/assumed.hpp"
#include "agent/live/wire/cabling.hpp"
#include "agent/live/wire/flow_keeper.hpp"
#include "agent/live/wire/silence.hpp"
#include "agent/live/wire/ttl_view.hpp"
#include "agent/model/frame_fields.hpp"
#include "agent/text/errors.hpp"
#include "probes/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::chrono::seconds kGatewayPatience{3};
constexpr int kFeederRounds = 16;

template <typename Work>
auto with_our_errors(const Work& work) {
  try {
    return work();
  } catch (const probes::SetupError& error) {
    throw UserError(error.what());
  } catch (const probes::Stopped& stop) {
    throw Inconclusive(stop.what());
  }
}

class LiveWire final : public Wire {
 public:
  LiveWire(const Config& config, OutcomeTable& outcomes, WireOptions options)
      : config_(config),
        outcomes_(outcomes),
        tolerate_loops_(options.tolerate_loops),
        space_(config),
        flow_field_(config.schema.find(Header::kFlow)),
        cabling_(connect(config)),
        station_(*cabling_.medium, {cabling_.points, config.ipv6, config.probing.rate,
                                    config.probing.contact, config.probing.max_packets,
                                    config.probing.max_time, std::move(options.interrupted),
                                    std::move(options.on_tick), config.probing.max_neighbours}),
        prober_(station_, {.timeout = config.probing.timeout,
                           .replies = config.view == View::kTtl,
                           .stateful = !config.probing.reset.empty() || config.probing.warmup,
                           .tolerate_loops = tolerate_loops_,
                           .refusals = true}),
        framing_(config, resolve_defaults()),
        assembler_(config, framing_, outcomes),
        ttl_view_(config, framing_, assembler_, outcomes, prober_, station_),
        flows_(config, framing_, station_, prober_, options.fresh_flows),
        silence_(config, station_, prober_),
        assumed_(assumed_headers(config, framing_)) {}

  std::vector<OutcomeId> send(std::span<const Packet> packets) override {
    batch_.clear();
    round_trips_.clear();
    for (const Packet& packet : packets) {
      batch_.push_back(varied(framing_.probe_of(packet)));
      if (flow_field_) round_trips_.push_back(packet[*flow_field_] == kRoundTrip);
    }
    std::vector<OutcomeId> ids =
        with_our_errors([&] { return config_.view == View::kTtl ? trace() : capture(); });
    for (std::size_t i = 0; i < ids.size(); ++i) {
      if (ids[i] == kSilence || outcomes_[ids[i]].paths[0].end == End::kDropped)
        silence_.note_silent(batch_[i]);
    }
    return ids;
  }

  void vary(const Variation& variation) override { variation_ = variation; }

  std::vector<Packet> take_late(bool wait) override {
    std::vector<Packet> packets;
    for (const probes::Probe& probe : with_our_errors([&] { return prober_.take_late(wait); })) {
      Packet packet = framing_.packet_of(flows_.cause_of(probe));
      if (space_.contains(packet)) packets.push_back(packet);
      if (!flow_field_) continue;
      packet[*flow_field_] = kRoundTrip;
      if (space_.contains(packet)) packets.push_back(packet);
    }
    if (!packets.empty()) ttl_view_.forget();
    return packets;
  }

  void sort_out_silence() override {
    with_our_errors([&] {
      silence_.sort_out();
      flows_.let_mirrors_expire();
    });
  }

  void avoid_as_controls(const std::function<bool(const Packet&)>& unfit) override {
    flows_.avoid_as_controls([this, unfit](const probes::Probe& probe) {
      return unfit && unfit(framing_.packet_of(probe));
    });
  }

  std::chrono::microseconds round_trip() const override {
    return std::chrono::ceil<std::chrono::microseconds>(prober_.fastest_round_trip());
  }

  const Schema& schema() const override { return assembler_.schema(); }
  std::uint64_t packets_sent() const override { return station_.packets_sent(); }

  WireReport report() const override {
    WireReport report{assembler_.unmodelled_changes(), station_.all_counters().named()};
    if (assembler_.guessed()) {
      report.notes.emplace_back(
          "Some copies could have come from more than one earlier hop, and were put down to the "
          "likeliest.");
    }
    for (std::string& note : ttl_view_.notes()) report.notes.push_back(std::move(note));
    for (std::string& note : flows_.notes()) report.notes.push_back(std::move(note));
    for (const probes::PointId port : assembler_.returning_ports()) {
      report.notes.push_back(fmt::format(
          "A host on port {} of switch {} ({}) forwards probes back into the target. What followed "
          "was left out; turn forwarding off there.",
          schema().ports.name(config_.ports[port].pt),
          schema().switches.name(config_.ports[port].sw), config_.ports[port].interface));
    }
    if (std::ranges::any_of(config_.ports, [&](const Port& port) {
          return cabling_.points[static_cast<std::size_t>(&port - config_.ports.data())]
                     .announced &&
                 (port.address || port.src_mac);
        })) {
      report.notes.emplace_back(
          "If the target learns MAC addresses, the model is of the point at which every host has "
          "spoken.");
    }
    report.assumed = assumed_;
    report.held = silence_.held();
    report.neighbour_notes = silence_.notes();
    return report;
  }

  OutcomeId record(const Packet& packet, const std::filesystem::path& pcap) override {
    std::vector<probes::RecordedFrame> frames;
    const auto stop = [](probes::Prober* prober) { prober->record_into(nullptr); };
    const std::unique_ptr<probes::Prober, decltype(stop)> recording(&prober_, stop);
    ttl_view_.forget();
    prober_.record_into(&frames);
    const OutcomeId outcome = send(std::span(&packet, 1)).front();
    with_our_errors([&] { probes::write_pcap(pcap, std::move(frames)); });
    return outcome;
  }

 private:
  using Sightings = std::vector<probes::Sighting>;

  std::vector<probes::Headers> resolve_defaults() {
    station_.resolve_gateways(kGatewayPatience);
    std::vector<probes::Headers> defaults;
    defaults.reserve(config_.ports.size());
    for (probes::PointId port = 0; port < config_.ports.size(); ++port) {
      defaults.push_back(default_headers(config_, cabling_.ports[port],
                                         cabling_.medium->info(cabling_.points[port].interface),
                                         station_.gateway_mac(port)));
    }
    return defaults;
  }

  probes::Probe varied(probes::Probe probe) const {
    for (const auto& [header, value] : variation_.headers) set_header(probe.headers, header, value);
    const bool tcp = probe.headers.protocol == probes::kTcp;
    probe.extras.padding =
        tcp ? std::min(variation_.padding, probes::kLongestTcpPadding) : variation_.padding;
    probe.extras.fragment = variation_.fragment;
    return probe;
  }

  bool port_is_varied() const { return variation_.headers.contains(Header::kL4Sport); }

  // A delivery whose reply did not get back is a drop where the packet was last inside.
  OutcomeId corrected(OutcomeId id, std::optional<probes::PointId> unanswered_at) {
    if (!unanswered_at) return outcomes_.intern({{Path{.end = End::kUnknown}}});
    const Port& port = config_.ports[*unanswered_at];
    Outcome outcome = outcomes_[id];
    for (Path& path : outcome.paths) {
      if (path.end != End::kDelivered) continue;
      const Packet exit = rewritten(Packet(schema().fields.size()), path.hops.back());
      if (exit[space_.switch_field()] != port.sw || exit[space_.port_field()] != port.pt) continue;
      path.hops.pop_back();
      path.end = End::kDropped;
    }
    return outcomes_.intern(std::move(outcome));
  }

  // A traced path keeps its flow for every step, so a round trip is tried apart from it.
  void try_round_trips(std::vector<OutcomeId>& ids) {
    std::vector<probes::Probe> probes;
    std::vector<std::size_t> indices;
    for (std::size_t i = 0; i < round_trips_.size(); ++i) {
      if (!round_trips_[i]) continue;
      probes.push_back(batch_[i]);
      indices.push_back(i);
    }
    std::vector<bool> arrived(probes.size());
    const auto note = [&](const probes::TrialResult& result) {
      arrived[result.index] = first_exit(config_, result.sightings) != nullptr;
    };
    for (const auto& [index, port] :
         flows_.run(probes, std::vector(probes.size(), true), port_is_varied(), note)) {
      ids[indices[index]] = corrected(ids[indices[index]], port);
    }
    for (std::size_t i = 0; i < probes.size(); ++i) {
      for (probes::PointId port = 0; !arrived[i] && port < config_.ports.size(); ++port)
        ids[indices[i]] = corrected(ids[indices[i]], port);
    }
  }

  std::vector<OutcomeId> trace() {
    if (!port_is_varied()) flows_.keep_default_ports(batch_);
    const std::vector<TtlView::Traced> routes = ttl_view_.trace(batch_);
    std::vector<OutcomeId> ids;
    for (std::size_t i = 0; i < routes.size(); ++i) {
      ids.push_back(routes[i].outcome);
      if (routes[i].endless) on_endless(batch_[i], ids.back());
    }
    try_round_trips(ids);
    return ids;
  }

  std::vector<OutcomeId> capture() {
    std::vector<OutcomeId> ids(batch_.size());
    std::map<std::size_t, Sightings> deferred;  // Until the feeders of their taps are known.
    const auto corrections =
        flows_.run(batch_, round_trips_, port_is_varied(), [&](const probes::TrialResult& result) {
          if (!result.endless && has_unsettled_tap(result.sightings)) {
            deferred[result.index].assign(result.sightings.begin(), result.sightings.end());
            return;
          }
          deferred.erase(result.index);
          ids[result.index] = assembler_.assemble(batch_[result.index], result.sightings);
          if (result.endless) on_endless(batch_[result.index], ids[result.index], result.sightings);
        });
    if (!deferred.empty()) find_feeders(deferred);
    for (const auto& [index, sightings] : deferred) {
      ids[index] = assembler_.assemble(batch_[index], sightings);
    }
    for (const auto& [index, port] : corrections) ids[index] = corrected(ids[index], port);
    return ids;
  }

  bool has_unsettled_tap(std::span<const probes::Sighting> sightings) {
    return std::ranges::any_of(sightings, [&](const probes::Sighting& sighting) {
      return sighting.kind == probes::SightingKind::kCopy &&
             !assembler_.feeders().is_settled(sighting.point);
    });
  }

  // Sends a probe for each new tap again, while watching what leaves the switches.
  void find_feeders(const std::map<std::size_t, Sightings>& deferred) {
    Feeders& feeders = assembler_.feeders();
    std::map<probes::PointId, std::size_t> reaching;
    for (const auto& [index, sightings] : deferred) {
      Sightings copies = sightings;
      std::erase_if(copies, [](const probes::Sighting& sighting) {
        return sighting.kind != probes::SightingKind::kCopy;
      });
      feeders.narrow(batch_[index].port, copies);
      for (const probes::Sighting& sighting : copies) reaching.emplace(sighting.point, index);
    }
    cabling_.medium->watch_departures(true);
    for (int round = 0; round < kFeederRounds; ++round) {
      std::set<probes::Probe> again;
      for (const auto& [tap, index] : reaching) {
        if (!feeders.is_settled(tap)) again.insert(batch_[index]);
      }
      if (again.empty()) break;
      prober_.run(std::vector(again.begin(), again.end()), [&](const probes::TrialResult& result) {
        feeders.learn_from_departures(result.sightings);
      });
    }
    cabling_.medium->watch_departures(false);
    for (const auto& [tap, index] : reaching) feeders.settle(tap);
  }

  void on_endless(const probes::Probe& probe, OutcomeId id,
                  std::span<const probes::Sighting> sightings = {}) {
    const std::vector<Path>& paths = outcomes_[id].paths;
    if (tolerate_loops_ && std::ranges::count(paths, End::kLoop, &Path::end) > 0) return;
    std::set<std::string> switches;
    for (const probes::Sighting& sighting : sightings.subspan(sightings.size() / 2)) {
      switches.insert(schema().switches.name(attachment_at(config_, sighting.point).sw));
    }
    throw Inconclusive(fmt::format(
        "the packet {} circles in a forwarding loop that never ends{}{}; break the loop, or put "
        "that packet in 'exclude'",
        schema().format(framing_.packet_of(probe)), switches.empty() ? "" : ", through ",
        fmt::join(switches, ", ")));
  }

  const Config& config_;
  OutcomeTable& outcomes_;
  bool tolerate_loops_;
  Space space_;
  std::optional<FieldId> flow_field_;
  Cabling cabling_;
  probes::Station station_;
  probes::Prober prober_;
  Framing framing_;
  Assembler assembler_;
  TtlView ttl_view_;
  FlowKeeper flows_;
  SilenceWatch silence_;
  std::map<std::string, std::string> assumed_;
  Variation variation_;
  std::vector<probes::Probe> batch_;
  std::vector<bool> round_trips_;  // Empty if the scope has no `flow`.
};

}  // namespace

std::unique_ptr<Wire> open_wire(const Config& config, OutcomeTable& outcomes, WireOptions options) {
  return with_our_errors(
      [&] { return std::make_unique<LiveWire>(config, outcomes, std::move(options)); });
}

void check_wire(const Config& config) {
  with_our_errors([&] { return connect(config); });
}

}  // namespace nkprobe
