// Ports and taps on top of interfaces: trunks, neighbours, the rate cap and the run's limits.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <optional>
#include <set>

#include "probes/counters.hpp"
#include "probes/medium.hpp"
#include "probes/neighbour_watch.hpp"
#include "probes/neighbours.hpp"
#include "probes/pacer.hpp"
#include "probes/point.hpp"

namespace nkprobe::probes {

struct StationOptions {
  std::vector<Point> points;
  bool ipv6 = false;
  double rate = 100;
  std::string contact;
  std::uint64_t max_packets = 0;  // Zero is no limit, here and below.
  Duration max_time{0};
  std::function<bool()> interrupted;
  std::function<void()> on_tick;
  std::size_t max_neighbours = 900;  // The most that the target is made to resolve in five seconds.
};

class Station {
 public:
  using Handler = std::function<void(PointId, const ParsedFrame&, const Capture&)>;

  Station(Medium& medium, StationOptions options);

  // Tells switches where we are, and resolves every gateway, which also teaches it our address
  // before any probe needs that. Throws SetupError for one that does not answer within `patience`.
  void resolve_gateways(Duration patience);
  std::optional<Mac> gateway_mac(PointId port) const { return gateway_macs_[port]; }

  // How many frames may be queued now. Throws Stopped if the packet budget is spent.
  std::size_t allowance() const;
  Time ready_at(std::size_t frames) const { return pacer_.ready_at(frames); }

  // Returns the frame, which is valid until the next call. Nothing may stay queued over a receive.
  Bytes queue(PointId port, const Headers& headers, Tag tag, const Extras& extras = {});
  void queue_reset(PointId port, const Headers& flow, std::uint32_t sequence);
  void flush();

  // As Medium::receive, but may return early. The handler gets what may concern a probe; the rest
  // is answered or counted. Throws Stopped on an interrupt or when the time is spent.
  void receive(Time until, const Handler& handler);

  // How the station learns why the target asks for an address, and tells that it has answered.
  struct Sender {
    std::function<Need(Address)> need_for;
    std::function<void(Address)> on_resolved;
    std::function<bool(const ParsedFrame&)> is_probe;
  };
  void set_sender(Sender sender) { sender_ = std::move(sender); }
  // Signs that probes leave where they cannot be followed, as sentences. Any silence may be that.
  const std::set<std::string>& blind_spots() const { return blind_spots_; }
  NeighbourWatch& neighbours() { return neighbours_; }
  const NeighbourWatch& neighbours() const { return neighbours_; }

  Medium& medium() const { return medium_; }
  const StationOptions& options() const { return options_; }
  std::uint64_t packets_sent() const { return packets_sent_; }
  Time last_sent() const { return last_sent_; }
  Time last_answered() const { return last_answered_; }  // A router may have held frames till then.
  Counters& counters() { return counters_; }
  Counters all_counters() const;

 private:
  Identity identity(PointId port) const;
  void dispatch(const Capture& capture, const Handler& handler);
  void look_at_other_vlan(const Capture& capture, std::int16_t vlan);
  void look_for_blind_spot(PointId port, const ParsedFrame& frame);
  void meet_neighbour(PointId port, const ParsedFrame& frame);
  void send_unqueued(PointId port, const FrameBatch& frames);
  void answer_solicitation(PointId port, const ParsedFrame& frame);
  void plan_announcements();
  void announce();
  FrameBatch& queue_for(PointId port);
  void check_limits();

  Medium& medium_;
  StationOptions options_;
  FrameBuilder builder_;
  Pacer pacer_;
  absl::flat_hash_map<std::pair<std::size_t, std::int16_t>, PointId> points_by_link_;
  std::vector<std::optional<Mac>> gateway_macs_;
  NeighbourWatch neighbours_;
  Sender sender_;
  std::set<std::string> blind_spots_;
  std::deque<std::pair<PointId, FrameBatch>> announcements_;  // Single frames, still to be sent.
  Time announce_at_ = Time::max();
  FrameBatch queued_;
  std::size_t queued_interface_ = 0;
  std::uint64_t packets_sent_ = 0;
  Counters counters_;
  Time started_;
  Time last_tick_;
  Time last_sent_;
  Time last_answered_;
};

}  // namespace nkprobe::probes
