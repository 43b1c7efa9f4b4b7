// Puts the ICMP errors that answers leave out back on the dropped packets of a finished chart.
#pragma once

#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "agent/live/membership/reply_cells.hpp"

namespace nkprobe {

// A note in models. Where it stands, a reply that the model lacks is no drift.
inline constexpr std::string_view kRepliesMissingNote =
    "Some drops that are shown as silent may be refused with an ICMP error: too few replies were "
    "to be had to establish which.";

using Regions =
    std::map<OutcomeId, Spp>;  // For each outcome, the test for the packets that have it.

struct ReplyLabels {
  std::vector<std::pair<Box, Reply>> refused;
  std::vector<Packet> surprises;   // Packets that the regions get wrong.
  std::vector<std::string> notes;  // For the coverage.
};

// Takes a second or two for each reject that it confirms, and stops after a few minutes, or well
// within the config's limits and budget. A reply is given only for a box in which it was
// established. All that is found out is stored, so a later call or run goes on from there.
class ReplyLabeller {
 public:
  ReplyLabeller(const Config& config, RetryingProber& prober) : config_(config), prober_(prober) {}

  // Sends nothing unless the prober's replies are limited. Throws as the prober does.
  ReplyLabels label(SppManager& spps, const Regions& regions);

 private:
  using Index = ProbeCache::Index;
  using Openers = std::map<PacedReplies::Port, Index>;

  bool run(ReplyCells& cells);
  double seconds_left() const;
  double packets_left() const;
  std::vector<Index> order_of(const ReplyCells::Wishes& wishes) const;
  void find_hairpins();
  Openers openers_of(const ReplyCells::Wishes& wishes) const;
  void take_note(ReplyCells& cells, const std::vector<Index>& sent, const std::set<Index>& rechecks,
                 const PacedReplies::Round& round);

  const Config& config_;
  RetryingProber& prober_;
  double spent_ = 0;                       // Seconds, in earlier rounds.
  std::set<PacedReplies::Port> hairpins_;  // Ports by which their own packets can leave.
  std::set<Index> failed_openers_;
  std::set<Index> checked_;
  std::set<Index> passed_over_;    // Silent, though later packets got their replies.
  std::map<Index, int> failings_;  // Times that a stored reply did not come when it should have.
};

}  // namespace nkprobe
