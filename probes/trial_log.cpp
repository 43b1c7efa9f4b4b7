#include "probes/trial_log.hpp"

#include <random>

namespace nkprobe::probes {
namespace {

// How far back a quotation that shows nothing of the id is looked for.
constexpr std::uint64_t kSearchDepth = 4096;

// Part of an id is matched by chance now and then, so the flow must fit too. A quotation may show
// rewrites, and need only keep the destination or both ports.
bool fits_flow(const Headers& sent, const ParsedFrame& frame) {
  if (frame.kind == FrameKind::kTcpAnswer) {
    const Headers& answer = frame.headers;
    return sent.protocol == kTcp && answer.src == sent.dst && answer.sport == sent.dport &&
           answer.dport == sent.sport;
  }
  const Headers& quoted = frame.quoted;
  if (quoted.protocol != sent.protocol || frame.headers.dst != sent.src) return false;
  const bool ported = has_ports(sent.protocol);
  const bool same_ports = ported && quoted.sport == sent.sport && quoted.dport == sent.dport;
  if (frame.id_bits == 0) return quoted.dst == sent.dst && (same_ports || !ported);
  return quoted.dst == sent.dst || same_ports;
}

bool is_echo_of(const Headers& sent, const Headers& seen) {
  if (seen.src == sent.src && seen.dst == sent.dst && sent.src != sent.dst) return false;
  if (is_icmp(sent.protocol)) {
    return sent.icmp_type == echo_request(sent.ipv6) && seen.icmp_type == echo_reply(sent.ipv6);
  }
  return sent.protocol == kUdp && sent.sport != sent.dport && seen.src == sent.dst &&
         seen.dst == sent.src && seen.sport == sent.dport && seen.dport == sent.sport;
}

}  // namespace

TrialLog::TrialLog() {
  std::random_device random;
  run_ = random();
  first_tag_ = random();
  trials_.reserve(kCapacity);
}

TrialId TrialLog::add(const Trial& trial) {
  if (trials_.size() < kCapacity) {
    trials_.push_back(trial);
  } else {
    (*this)[next_] = trial;
  }
  return next_++;
}

// How many trials were sent after the latest one whose id ends as the frame's does.
std::uint64_t TrialLog::age(const ParsedFrame& frame) const {
  return (tag(next_ - 1).id - frame.tag.id) & ((std::uint64_t{1} << frame.id_bits) - 1);
}

TrialLog::Match TrialLog::match(const ParsedFrame& frame) const {
  if (frame.id_bits < 32) return match_without_tag(frame);
  const std::uint64_t later = age(frame);
  if (frame.tag.run != run_ || later >= next_ - 1) return {0, Count::kOtherRun};
  if (later >= trials_.size()) return {0, Count::kTooLate};
  return {next_ - 1 - later};
}

TrialLog::Match TrialLog::match_without_tag(const ParsedFrame& frame) const {
  const std::uint64_t first = age(frame);
  const std::uint64_t end = frame.id_bits == 0 ? kSearchDepth : first + 1;
  for (std::uint64_t later = first; later < std::min<std::uint64_t>(end, trials_.size()); ++later) {
    const TrialId id = next_ - 1 - later;
    if (fits_flow((*this)[id].headers, frame)) return {id};
  }
  return {};
}

std::optional<Sighting> sighting_of(const Trial& trial, PointId point, const ParsedFrame& frame,
                                    const Capture& capture) {
  const auto as = [&](SightingKind kind, const Headers& headers) {
    const bool echo = kind == SightingKind::kAnswer && frame.kind == FrameKind::kTagged;
    return Sighting{headers,
                    frame.headers.src,
                    capture.stamp,
                    point,
                    kind,
                    0,
                    echo ? ReplyKind::kAccepted : frame.reply,
                    frame.headers.ttl};
  };
  switch (frame.kind) {
    case FrameKind::kTagged:
      if (is_echo_of(trial.headers, frame.headers)) return as(SightingKind::kAnswer, trial.headers);
      return as(capture.departure ? SightingKind::kDeparture : SightingKind::kCopy, frame.headers);
    case FrameKind::kTcpAnswer:
      return as(SightingKind::kAnswer, trial.headers);
    case FrameKind::kTimeExceeded:
      return as(SightingKind::kTimeExceeded, frame.quoted);
    case FrameKind::kUnreachable:
      return as(SightingKind::kUnreachable, frame.quoted);
    default:
      return std::nullopt;
  }
}

}  // namespace nkprobe::probes
