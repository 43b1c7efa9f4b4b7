// Paths from TTL-limited probes, which differ from the probe that is traced in their TTL only.
//
// A probe first goes with its full TTL, which shows whether it is delivered and over how many
// routers. A step that gets no answer is repeated. Each new router is sent a burst, and if it
// leaves the end of that unanswered, it limits its ICMP: tracing then slows to one path a second,
// and the path of a probe that is sent again is taken from memory.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <map>

#include "probes/prober.hpp"

namespace nkprobe::probes {

struct Route {
  std::vector<std::optional<Sighting>> hops;  // Time-exceeded replies by TTL; none if silent.
  std::vector<Sighting> exits;                // Copies that were captured at ports.
  bool answered = false;                      // The destination itself answered.
  bool loops = false;                         // The TTL runs out, however high it is.
  bool endless = false;                       // Copies never stopped coming.
};

class Tracer {
 public:
  // The prober must count replies.
  Tracer(Prober& prober, Station& station, int max_ttl);

  std::vector<Route> trace(std::span<const Probe> probes);  // Throws Stopped.
  void forget() { remembered_.clear(); }

  bool met_limits() const { return limited_; }
  bool met_long_paths() const { return met_long_paths_; }  // Of more than max_ttl routers.

 private:
  struct Walk {
    Probe probe;
    Route route;
    std::vector<int> attempts;           // By TTL, with the full one first.
    std::optional<std::size_t> routers;  // Before the exit or the destination, once known.
    bool done = false;
  };
  struct Step {
    Walk* walk;
    std::size_t ttl;  // Zero for the full one.
  };

  bool recall(Walk& walk) const;
  void list_steps(Walk& walk, std::vector<Step>& steps);
  std::size_t horizon(Walk& walk) const;
  void take(std::span<const Step> steps, std::span<Walk> walks);
  bool note(const Step& step, std::span<const Sighting> sightings);
  bool is_limited(const Probe& canary);
  void finish(Walk& walk);

  Prober& prober_;
  Station& station_;
  std::size_t max_ttl_;
  absl::flat_hash_set<Address> tested_;
  std::size_t hosts_tested_ = 0;
  std::vector<Probe> canaries_;  // Each makes a router answer that has not had its burst.
  // The ports and TTLs at which silence has outlasted a pause. TTL 0 stands for the end of a path.
  absl::flat_hash_set<std::pair<PointId, std::size_t>> rested_;
  bool rest_ = false;  // The next round follows a pause.
  bool limited_ = false;
  bool lossy_ = false;
  bool met_long_paths_ = false;
  std::map<Probe, Route> remembered_;
};

}  // namespace nkprobe::probes
