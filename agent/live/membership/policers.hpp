// Policers: loss that is confined to a set of packets, and goes away at a lower rate.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "agent/live/membership/box.hpp"
#include "agent/live/membership/limited_replies.hpp"
#include "agent/live/membership/timer.hpp"

namespace nkprobe {

struct Policer {
  Box box;
  double rate = 0;        // Packets a second.
  std::size_t depth = 1;  // How many pass at once, after a rest.
};

// Whether the trial got past any policer: it was delivered, or refused by a reset.
bool passes(const Outcome& trial);

// The largest bursts that may be sent, beyond a small one.
struct BurstLimits {
  std::size_t at_first = 0;
  std::size_t once_overrun = 0;  // After one has lost most of its end.
};

struct PolicerFinding {
  std::optional<Policer> policer;
  bool never_passes = false;  // Not even after a rest.
};

// Experiments on a packet that is sometimes lost. The caller must then tell the wire afresh which
// packets to avoid as controls.
PolicerFinding find_policer(Wire& wire, const OutcomeTable& outcomes, const Space& space,
                            const Timer& timer, const Packet& packet, BurstLimits limits);

// The policers that have been found, and the pace that they call for.
class Policers {
 public:
  Policers(const Space& space, LimitedReplies& replies, const Timer& timer)
      : space_(space), replies_(replies), timer_(timer) {}

  // As Wire::send, but that policed packets go last, and slowly.
  std::vector<OutcomeId> send(std::span<const Packet> packets);
  void add(Policer policer);  // It takes precedence over those before it.
  bool holds(const Packet& packet) const;
  std::size_t size() const { return all_.size(); }

  std::vector<std::string> notes() const;
  std::string encode() const;
  void decode(const std::string& text);  // Ignores malformed text.

 private:
  const Space& space_;
  LimitedReplies& replies_;
  const Timer& timer_;
  std::vector<Policer> all_;  // Newest first.
  double due_ = 0;            // Shared, since two sets may be under one policer.
};

}  // namespace nkprobe
