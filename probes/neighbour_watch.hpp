// The target's ARP requests and neighbour solicitations: which to answer, and which went
// unanswered. It sends nothing itself.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <deque>
#include <map>

#include "probes/frame_parser.hpp"
#include "probes/medium.hpp"
#include "probes/point.hpp"

namespace nkprobe::probes {

// Why the target wants an address, as far as the probes just sent show.
enum class Need : std::uint8_t {
  kDestination,  // A probe is for it.
  kSource,       // A reply to a probe is.
  kNextHop,      // Neither, so any probe may be waiting for it.
};

struct UnansweredNeighbour {
  PointId port = 0;
  Address address = 0;
  Need need = Need::kNextHop;
  bool taken = false;  // We answered, but so did a machine that has the address.
};

class NeighbourWatch {
 public:
  // Linux evicts a neighbour from a full table once it is five seconds old.
  static constexpr Duration kEntryLife = std::chrono::milliseconds(5300);
  // It asks three times, a second apart, and gives up a second after that.
  static constexpr Duration kBetweenSolicitations = std::chrono::milliseconds(1150);

  explicit NeighbourWatch(std::vector<Point> points);

  void note_target(PointId port, Mac mac) {  // A router of the target has this MAC.
    if (std::exchange(latest_target_[port], mac) != mac) target_macs_.emplace(port, mac);
  }

  struct Response {
    bool answer = false;
    bool first = false;  // The address was not answered for lately, so packets may be waiting.
  };
  // For a solicitation of another address than the port's own.
  Response on_solicitation(PointId port, const ParsedFrame& frame, Need need, Time now);
  void on_advertisement(PointId port, const ParsedFrame& frame);
  // The target sends packets to another machine on the link, which it need not have asked for.
  void on_redirect(PointId port, const ParsedFrame& frame);

  // The entries that we have lately made the target add, and when the oldest may be evicted.
  std::size_t entries(Time now);
  Time next_eviction() const {
    return entries_.empty() ? Time::min() : entries_.front() + kEntryLife;
  }

  std::vector<UnansweredNeighbour> unanswered() const;
  std::size_t unanswered_count() const { return unanswered_.size(); }
  Time last_unanswered() const { return last_unanswered_; }

 private:
  using Key = std::pair<PointId, Address>;
  struct Asked {
    Time entered;
    bool next_hop = false;
  };
  bool is_target(PointId port, const ParsedFrame& frame, Need need);

  std::vector<Point> points_;
  bool routed_ = false;  // Some port leads to a router.
  std::vector<Mac> latest_target_;
  absl::flat_hash_set<std::pair<PointId, Mac>> target_macs_;
  absl::flat_hash_map<std::pair<PointId, Mac>, absl::flat_hash_set<Address>> coincidences_;
  std::map<Key, Asked> asked_;
  std::deque<Time> entries_;
  std::map<Key, UnansweredNeighbour> unanswered_;
  Time last_unanswered_;
};

}  // namespace nkprobe::probes
