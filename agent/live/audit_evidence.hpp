// Which of each check's own packets an audit sends after learning, and what they come to.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "agent/analysis/evidence.hpp"
#include "agent/analysis/policy.hpp"
#include "agent/live/audit_packets.hpp"
#include "agent/live/learn_live.hpp"

namespace nkprobe {

double usual_packets_a_probe(const Config& config);  // Before any is measured.

// First every check gets its corners and a sample, in turns. Then the small checks get the rest of
// their packets, the smallest first, if what is left of the run's limits allows.
class EvidencePlan {
 public:
  // The policy was read with the config's schema.
  EvidencePlan(const Config& config, const Policy& policy, std::uint64_t seed);

  // The next packets to probe, or none when it is done. `spent` is what the run has cost so far.
  std::vector<Packet> next(const Probed& probed, const Progress& spent);

  CheckPackets& packets(std::size_t check) { return sets_[set_of_[check]].packets; }
  CheckEvidence planned(std::size_t check);  // If no limit cuts it short.
  CheckEvidence gathered(std::size_t check, const LiveResult& run);

 private:
  struct Set {
    CheckPackets packets;
    std::size_t samples = 0;  // To start with.
    std::size_t offered = 0;  // Counting the corners, which come first.

    std::size_t all() const;
    Packet at(std::size_t place);
  };

  void measure(const Progress& spent);
  double affordable(const Progress& spent, double share) const;
  std::vector<Packet> first_turns(const Probed& probed, std::size_t most);
  std::vector<Packet> the_rest(const Probed& probed, std::size_t most, double affordable);

  Probing probing_;
  double confidence_;
  std::vector<Set> sets_;  // Checks about the same packets share one.
  std::vector<std::size_t> set_of_;
  std::optional<double> learning_seconds_;
  Progress last_;  // When the cost of a probe was last measured.
  double packets_a_probe_;
  double seconds_a_probe_ = 0;
  std::size_t round_ = 1024;
};

}  // namespace nkprobe
