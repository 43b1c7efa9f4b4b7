#include "agent/live/wire/wire.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/live/wire/assembler.hpp"
#include "agent/live/wire/cabling.hpp"
#include "agent/live/wire/ttl_view.hpp"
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

bool is_stateful(const Config& config) {
  return !config.probing.reset.empty() || config.probing.warmup;
}

class LiveWire final : public Wire {
 public:
  LiveWire(const Config& config, OutcomeTable& outcomes, WireOptions options)
      : config_(config),
        outcomes_(outcomes),
        tolerate_loops_(options.tolerate_loops),
        cabling_(connect(config)),
        station_(*cabling_.medium,
                 {cabling_.points, config.ipv6, config.probing.rate, config.probing.contact,
                  config.probing.max_packets, config.probing.max_time,
                  std::move(options.interrupted), std::move(options.on_tick)}),
        prober_(station_, {config.probing.timeout, config.view == View::kTtl, is_stateful(config),
                           tolerate_loops_}),
        framing_(config, resolve_defaults()),
        assembler_(config, framing_, outcomes),
        ttl_view_(config, framing_, assembler_, outcomes, prober_, station_) {}

  std::vector<OutcomeId> send(std::span<const Packet> packets) override {
    batch_.clear();
    for (const Packet& packet : packets) batch_.push_back(framing_.probe_of(packet));
    return with_our_errors([&] { return config_.view == View::kTtl ? trace() : capture(); });
  }

  std::vector<Packet> take_late(bool wait) override {
    std::vector<Packet> packets;
    for (const probes::Probe& probe : with_our_errors([&] { return prober_.take_late(wait); })) {
      packets.push_back(framing_.packet_of(probe));
    }
    if (!packets.empty()) ttl_view_.forget();
    return packets;
  }

  void allow_for_state(bool on) override { prober_.set_stateful(on || is_stateful(config_)); }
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
    for (probes::PointId port = 0; port < config_.ports.size(); ++port) {
      defaults.push_back(default_headers(config_, config_.ports[port],
                                         cabling_.medium->info(cabling_.points[port].interface),
                                         station_.gateway_mac(port)));
    }
    return defaults;
  }

  std::vector<OutcomeId> trace() {
    const std::vector<TtlView::Traced> routes = ttl_view_.trace(batch_);
    std::vector<OutcomeId> ids;
    for (std::size_t i = 0; i < routes.size(); ++i) {
      ids.push_back(routes[i].outcome);
      if (routes[i].endless) on_endless(batch_[i], ids.back());
    }
    return ids;
  }

  std::vector<OutcomeId> capture() {
    std::vector<OutcomeId> ids(batch_.size());
    std::map<std::size_t, Sightings> deferred;  // Until the feeders of their taps are known.
    prober_.run(batch_, [&](const probes::TrialResult& result) {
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
    return ids;
  }

  bool has_unsettled_tap(std::span<const probes::Sighting> sightings) {
    return std::ranges::any_of(sightings, [&](const probes::Sighting& sighting) {
      return !assembler_.feeders().is_settled(sighting.point);
    });
  }

  // Sends a probe for each new tap again, while watching what leaves the switches.
  void find_feeders(const std::map<std::size_t, Sightings>& deferred) {
    Feeders& feeders = assembler_.feeders();
    std::map<probes::PointId, std::size_t> reaching;
    for (const auto& [index, sightings] : deferred) {
      feeders.narrow(batch_[index].port, sightings);
      for (const probes::Sighting& sighting : sightings) reaching.emplace(sighting.point, index);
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
  Cabling cabling_;
  probes::Station station_;
  probes::Prober prober_;
  Framing framing_;
  Assembler assembler_;
  TtlView ttl_view_;
  std::vector<probes::Probe> batch_;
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
