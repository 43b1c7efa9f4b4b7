// Sends probes so that each is the first packet of its flow, and cares for the target's table.
//
// Until the target shows a sign of state, probes keep their default source port and cost nothing
// more than a *canary* now and then: a delivered probe as a new flow, which a full table would
// drop. NAT makes every trial take a fresh port. A table, once shown, makes flows be counted and
// closed.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <deque>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "agent/live/wire/canary.hpp"

namespace nkprobe {

class FlowKeeper {
 public:
  // A probe whose sightings do not tell all.
  struct Correction {
    std::size_t index = 0;
    // The reply from this port did not get back. If absent, the question could not be put.
    std::optional<probes::PointId> unanswered_at;
  };

  FlowKeeper(const Config& config, const Framing& framing, probes::Station& station,
             probes::Prober& prober, bool fresh = false);

  // As Prober::run. Each probe is changed to what was sent before the sink hears of it.
  // `round_trips` is empty, or says which of them are to be replied to. With `keep_ports`, no
  // source port changes.
  std::vector<Correction> run(std::span<probes::Probe> probes, const std::vector<bool>& round_trips,
                              bool keep_ports, const probes::Prober::ResultSink& sink);
  void keep_default_ports(std::span<probes::Probe> probes) const;

  void avoid_as_controls(std::function<bool(const probes::Probe&)> unfit);
  // The probe that a packet was sent for: a reply's request, or the packet itself.
  probes::Probe cause_of(const probes::Probe& sent) const;
  // Waits until no open flow could let a later run's probe pass as its reply.
  void let_mirrors_expire();
  std::vector<std::string> notes() const;

 private:
  struct Seen {
    std::optional<probes::Sighting> exit;
    std::uint32_t sequence = 0;
    bool heard = false;
    bool answered = false;  // By a real host, which the prober has reset if need be.
  };

  struct Batch {
    std::span<probes::Probe> probes;
    const std::vector<bool>& round_trips;
    bool keep_ports;
    const probes::Prober::ResultSink& sink;
    std::deque<std::size_t> pending;
    std::vector<Seen> seen;
    std::multimap<std::size_t, probes::Sighting> arrivals;  // Of round trips.
    std::vector<Correction> corrections;
    bool canary_lost = false;
    bool canary_sent = false;

    bool is_round_trip(std::size_t index) const {
      return !round_trips.empty() && round_trips[index];
    }
  };

  static constexpr std::size_t kFewFlows = 24;  // No table is smaller.
  static constexpr std::chrono::seconds kLongestWaitForMirror{40};

  std::vector<std::size_t> take_part(Batch& batch);
  std::size_t room_for(std::size_t wanted);
  void settle_part(Batch& batch, std::vector<std::size_t>& part);
  bool ends_with_expiry(const Batch& batch, std::span<const std::size_t> part);
  void send_part(Batch& batch, std::span<const std::size_t> part);
  bool must_send_again(const Batch& batch, std::span<const std::size_t> part);
  void note_delivery(const Delivery& delivery);
  void test_for_table(bool at_limit);
  void found_table();
  std::size_t flows_held();
  void found_full(std::size_t held);
  void wait_for_space();
  void send_replies(Batch& batch);
  void count_and_close(const Batch& batch, std::span<const std::size_t> part);

  const Config& config_;
  const Framing& framing_;
  probes::Medium& medium_;
  probes::Prober& prober_;
  OpenFlows open_;
  SourcePorts ports_;
  StateTests tests_;
  Canary canary_;
  std::size_t limit_;
  bool fresh_;
  bool table_ = false;
  bool met_limit_ = false;  // Where there was no table to be found.
  bool was_full_ = false;
  bool may_mirror_ = false;
  std::size_t sent_singly_ = 0;
  bool shared_ports_ = false;  // A reply can be a probe, and no source port can keep them apart.
  probes::Duration waited_for_mirrors_{0};
  probes::Time mirrors_until_ = probes::Time::min();

  // One delivery for each way through the target and kind of flow, until it has been tested.
  std::map<std::tuple<probes::PointId, probes::PointId, std::uint8_t>, std::optional<Delivery>>
      examples_;
  std::map<std::pair<probes::PointId, std::uint8_t>, std::set<std::uint16_t>> chosen_ports_;
  absl::flat_hash_set<OpenFlows::Key> distinct_;
  std::optional<probes::Probe> witness_;  // Lately delivered, and of the kind that expires soonest.
  std::size_t since_canary_ = 0;
  std::map<probes::Probe, probes::Probe> requests_;
  std::function<bool(const probes::Probe&)> unfit_;
};

}  // namespace nkprobe
