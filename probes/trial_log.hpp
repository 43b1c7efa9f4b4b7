// The most recent trials, and which of them a captured frame belongs to.
#pragma once

#include <optional>
#include <tuple>
#include <vector>

#include "probes/counters.hpp"
#include "probes/frame_parser.hpp"
#include "probes/medium.hpp"
#include "probes/point.hpp"

namespace nkprobe::probes {

struct Probe {
  Headers headers;
  PointId port = 0;
  Extras extras;
  bool fleeting = false;  // It may pass only now, as a reply does, and so is no use as a control.

  auto operator<=>(const Probe&) const = default;
};

enum class SightingKind : std::uint8_t {
  kCopy,          // The probe arrived at a tap, or left the target at a port.
  kDeparture,     // It left a switch through a tapped interface.
  kTimeExceeded,  // For these two, the headers are the quoted ones.
  kUnreachable,
  kAnswer,  // An echo reply, a datagram in return, a reset or a SYN-ACK. The headers are the
            // probe's own.
};

struct Sighting {
  Headers headers;
  Address from = 0;  // Who replied.
  std::int64_t stamp = 0;
  PointId point = 0;
  SightingKind kind = SightingKind::kCopy;
  std::uint8_t trial = 0;  // The trial's place in its flight.
  ReplyKind reply = ReplyKind::kNone;
  std::uint8_t reply_ttl = 0;  // What was left of the reply's own TTL.
  Wrappers wrappers = 0;       // These four are as in ParsedFrame, of a copy.
  std::uint8_t outer_ttl = 0;
  std::uint16_t echo_id = 0;
  std::uint32_t sequence = 0;
};

inline bool by_trial_and_time(const Sighting& a, const Sighting& b) {
  return std::tie(a.trial, a.stamp, a.point) < std::tie(b.trial, b.stamp, b.point);
}

using TrialId = std::uint64_t;  // Counts from 1 in order of sending.

struct Trial {
  enum class State : std::uint8_t {
    kOpen,
    kReturned,  // Its result is with the caller.
    kVoid,      // Repeated, abandoned or already reported late.
    kCircling,
  };

  Headers headers;
  Time sent;
  std::uint64_t flight = 0;
  PointId port = 0;
  std::uint32_t index = 0;  // In its batch.
  std::uint32_t sightings = 0;
  State state = State::kOpen;
  bool control = false;
  bool delivered = false;
  bool accepted = false;  // A SYN-ACK has come.
  bool alone = false;     // No other trial of its flow was open.
  bool held = false;  // The target had to ask for its next hop, and may have dropped it meanwhile.
  std::uint32_t same_flow_before = 0;  // How many trials earlier one's flow had the same hash.
};

class TrialLog {
 public:
  static constexpr std::size_t kCapacity = std::size_t{1} << 18;  // 28 MB.

  TrialLog();  // Draws the run's id.

  TrialId next_id() const { return next_; }
  Tag tag(TrialId id) const { return {run_, static_cast<std::uint32_t>(id) + first_tag_}; }
  TrialId add(const Trial& trial);  // Forgets the oldest if full.
  Trial& operator[](TrialId id) { return trials_[(id - 1) % kCapacity]; }
  const Trial& operator[](TrialId id) const { return trials_[(id - 1) % kCapacity]; }
  TrialId oldest() const { return next_ - trials_.size(); }

  struct Match {
    TrialId id = 0;                  // Zero if the frame belongs to no trial, and then
    Count reason = Count::kForeign;  // this says why.
  };
  Match match(const ParsedFrame& frame) const;

 private:
  Match match_without_tag(const ParsedFrame& frame) const;
  Match match_syn(const ParsedFrame& frame) const;
  TrialId waiting_trial(const Headers& flow) const;
  TrialId with_id(std::uint32_t id, int bits) const;

  std::uint32_t run_ = 0;
  std::uint32_t first_tag_ = 0;
  TrialId next_ = 1;
  std::vector<Trial> trials_;
  std::vector<TrialId> latest_by_flow_;
};

// What the frame shows of the trial, or nothing for a redirect or the like.
std::optional<Sighting> sighting_of(const Trial& trial, PointId point, const ParsedFrame& frame,
                                    const Capture& capture);

}  // namespace nkprobe::probes
