// Paths from TTL-limited probes, which differ from the probe that is traced in their TTL only.
//
// A probe first goes with its full TTL, which shows whether it is delivered and over how many
// routers. A step that gets no answer is repeated. Each new router is sent a burst, and if it
// leaves the end of that unanswered, it limits its ICMP: tracing then slows to one path a second,
// and the path of a probe that is sent again is taken from memory. A host that does so slows only
// the probes that it may have left unanswered.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <map>
#include <tuple>

#include "probes/prober.hpp"
#include "probes/tracer_route.hpp"

namespace nkprobe::probes {

class Tracer {
 public:
  // A few probes to the same address that may be sent, with other ports or protocols.
  using OtherPorts = std::function<std::vector<Probe>(const Probe&)>;

  // The prober must count replies. Without `other_ports`, more replies have an unclear sender.
  Tracer(Prober& prober, Station& station, int max_ttl, OtherPorts other_ports = {});

  std::vector<Route> trace(std::span<const Probe> probes);  // Throws Stopped.
  void forget() { remembered_.clear(); }

  bool met_limits() const { return limited_; }  // A router's.
  bool met_limited_hosts() const { return !limited_hosts_.empty(); }
  bool met_long_paths() const { return met_long_paths_; }  // Of more than max_ttl routers.

 private:
  struct Walk {
    Replies replies;
    std::vector<int> attempts;  // By TTL, with the full one first.
    std::optional<bool> deep;   // Whether it looks for routers all the way to max_ttl.
    bool done = false;
    bool recalled = false;
  };
  struct Step {
    Walk* walk;
    std::size_t ttl;  // Zero for the full one.
  };
  // A port, and the last router that answered there or zero.
  using Place = std::pair<PointId, Address>;
  struct Beyond {
    std::size_t silent_routers = 0;  // The most in a row that were seen to follow it.
    std::size_t vanished = 0;        // Probes that were not heard of after it.
    std::size_t hosts_tested = 0;
    bool hides_hops = false;
    absl::flat_hash_set<int> refusal_ttls;  // Of replies that proved to be a firewall's.
    std::optional<Probe> canary;            // A host there has answered this with ICMP.
  };
  struct Host {
    Probe canary;
    int tests_left = 1;
    std::size_t window = 0;  // How many silent probes go before the canary.
  };
  // What is known of a reply's sender. It is settled once, so that outcomes do not change.
  struct Background {
    std::vector<Replies> other_ports;
    bool suspect = false;
  };
  // The port, source, destination and protocol, and a reply's source and TTL.
  using Answerer = std::tuple<PointId, Address, Address, int, Address, int>;

  static Place place_of(const Replies& replies);

  // Steps, in tracer.cpp.
  std::vector<Walk> start(std::span<const Probe> probes);
  void follow(std::span<Walk> walks);
  bool recall(Walk& walk) const;
  std::size_t horizon(Walk& walk);
  std::size_t horizon_of_silence(Walk& walk);
  void list_steps(Walk& walk, std::vector<Step>& steps);
  void take(std::span<const Step> steps, std::span<Walk> walks);
  bool note(const Step& step, std::span<const Sighting> sightings);
  bool measure_silence(std::span<Walk> walks);
  bool is_limited(const Probe& canary);
  void finish(Walk& walk);

  // Hosts, in tracer_hosts.cpp.
  using Queues = std::map<Address, std::vector<Walk*>>;  // By the host whose canary ends each.
  void note_host(const Walk& walk);
  void hear_limited_hosts(std::span<Walk> walks);
  std::optional<Address> limiter_of(const Walk& walk);
  std::size_t ask_hosts(Queues& queues, std::size_t most);
  std::optional<Answerer> answerer_of(const Replies& replies) const;
  void try_other_ports(std::span<const Walk> walks);

  Prober& prober_;
  Station& station_;
  std::size_t max_ttl_;
  OtherPorts other_ports_;
  absl::flat_hash_set<std::pair<Address, int>> tested_;  // With the TTL of their replies.
  std::vector<Probe> canaries_;  // Each makes a router answer that has not had its burst.
  // The ports and TTLs at which silence has outlasted a pause. TTL 0 stands for the end of a path.
  absl::flat_hash_set<std::pair<PointId, std::size_t>> rested_;
  bool rest_ = false;  // The next round follows a pause.
  bool limited_ = false;
  bool lossy_ = false;
  bool met_long_paths_ = false;
  std::map<Probe, Replies> remembered_;
  std::map<Place, Beyond> beyond_;
  std::map<Address, Host> hosts_;  // Those that have answered with ICMP.
  absl::flat_hash_set<Address> limited_hosts_;
  absl::flat_hash_set<Address> generous_hosts_;  // They have answered a whole burst.
  Time last_host_error_;                         // From one that may be limited.
  std::map<Answerer, Background> compared_;
};

// A limit on ICMP allows one reply after this long, as Linux's default does.
inline constexpr Duration kIcmpRecovery = std::chrono::milliseconds(1050);

}  // namespace nkprobe::probes
