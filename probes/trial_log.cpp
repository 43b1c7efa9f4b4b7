#include "probes/trial_log.hpp"

#include <algorithm>
#include <random>

#include "probes/layout.hpp"

namespace nkprobe::probes {
namespace {

// How far back a frame that shows nothing of the id is looked for.
constexpr std::uint64_t kSearchDepth = 4096;
constexpr int kFlowHashBits = 13;

std::size_t flow_hash(const Headers& flow) {
  const auto address = static_cast<std::uint64_t>(flow.dst ^ flow.dst >> 64U);
  return ((address ^ std::uint64_t{flow.dport} << 32U ^ std::uint64_t{flow.sport} << 48U) *
          0x9e37'79b9'7f4a'7c15U) >>
         (64 - kFlowHashBits);
}

int equal_flow_fields(const Headers& a, const Headers& b) {
  const std::array equal{a.src == b.src, a.dst == b.dst, a.sport == b.sport, a.dport == b.dport};
  return a.protocol == b.protocol ? static_cast<int>(std::ranges::count(equal, true)) : 0;
}

// Part of an id is matched by chance now and then, so the flow must fit too. A quotation may show
// rewrites, and need only keep the destination or both ports. An answer may come from another
// address than the one that was asked.
bool fits_flow(const Headers& sent, const ParsedFrame& frame) {
  if (frame.headers.dst != sent.src) return false;
  if (frame.kind == FrameKind::kTcpAnswer) {
    const Headers& answer = frame.headers;
    return sent.protocol == kTcp && answer.dport == sent.sport &&
           (answer.sport == sent.dport || answer.src == sent.dst);
  }
  const Headers& quoted = frame.quoted;
  if (quoted.protocol != sent.protocol) return false;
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
  return sent.protocol == kUdp && equal_flow_fields(reversed(sent), seen) == 4 &&
         (sent.sport != sent.dport || seen.eth_dst == sent.eth_src);
}

}  // namespace

TrialLog::TrialLog() : latest_by_flow_(std::size_t{1} << kFlowHashBits) {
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
  const TrialId before = std::exchange(latest_by_flow_[flow_hash(trial.headers)], next_);
  if (before != 0 && next_ - before < kSearchDepth) {
    (*this)[next_].same_flow_before = static_cast<std::uint32_t>(next_ - before);
  }
  return next_++;
}

// The latest trial whose tag's id ends in these bits, or zero if it is forgotten or never was.
TrialId TrialLog::with_id(std::uint32_t id, int bits) const {
  const std::uint64_t later = (tag(next_ - 1).id - id) & ((std::uint64_t{1} << bits) - 1);
  return later < trials_.size() ? next_ - 1 - later : 0;
}

// For a frame with no id: the oldest open trial of the flow that has not been seen, or else the
// latest one.
TrialId TrialLog::waiting_trial(const Headers& flow) const {
  TrialId found = 0;
  TrialId id = latest_by_flow_[flow_hash(flow)];
  while (id != 0 && next_ - id < kSearchDepth) {
    const Trial& trial = (*this)[id];
    const bool waits = trial.state == Trial::State::kOpen && trial.sightings == 0;
    if (equal_flow_fields(trial.headers, flow) == 4 && (found == 0 || waits)) found = id;
    id = trial.same_flow_before == 0 ? 0 : id - trial.same_flow_before;
  }
  return found;
}

TrialLog::Match TrialLog::match(const ParsedFrame& frame) const {
  if (frame.kind == FrameKind::kUntagged) return {waiting_trial(reversed(frame.headers))};
  if (frame.id_bits == 32) {
    const std::uint32_t later = tag(next_ - 1).id - frame.tag.id;
    if (frame.tag.run != run_ || later >= next_ - 1) return {0, Count::kOtherRun};
    return {with_id(frame.tag.id, 32), Count::kTooLate};
  }
  const bool syn = frame.kind == FrameKind::kTagged || frame.kind == FrameKind::kSyn;
  return syn ? match_syn(frame) : match_without_tag(frame);
}

// A firewall may change the sequence number, the timestamp or the IP id, or strip the options, and
// NAT changes the flow. Two places that agree name the trial, and so does one with half of the
// flow.
TrialLog::Match TrialLog::match_syn(const ParsedFrame& frame) const {
  const bool whole = frame.kind == FrameKind::kTagged;
  if (whole && frame.tag.run == run_)
    return {with_id(frame.tag.id, kSequenceIdBits), Count::kTooLate};
  const std::uint32_t stamped = frame.timestamp.value_or(run_ - 1) - run_;
  const std::array candidates{
      stamped <= kSequenceIdMask ? with_id(stamped, kSequenceIdBits) : 0,
      has_syn_mark(frame.sequence) ? with_id(id_in_sequence(frame.sequence), kSequenceIdBits) : 0,
      frame.headers.ipv6 ? 0 : with_id(frame.ip_id, 16)};
  for (const TrialId id : candidates) {
    if (id == 0 || !is_syn((*this)[id].headers)) continue;
    const int equal = equal_flow_fields((*this)[id].headers, frame.headers);
    const bool recent = next_ - id < kSearchDepth;
    // A whole tag with another run is another nkprobe's, unless only the timestamp was changed.
    if (whole ? recent && equal >= 2 && (*this)[id].state == Trial::State::kOpen
              : std::ranges::count(candidates, id) > 1 ||
                    (recent && equal >= 2 && frame.window == kSynWindow)) {
      return {id};
    }
  }
  if (whole) return {0, Count::kOtherRun};
  return {waiting_trial(frame.headers)};
}

TrialLog::Match TrialLog::match_without_tag(const ParsedFrame& frame) const {
  if (frame.id_bits != 0) {
    const TrialId id = with_id(frame.tag.id, frame.id_bits);
    if (id != 0 && fits_flow((*this)[id].headers, frame)) return {id};
    // A firewall that changed a SYN's numbers need not change them back in a quotation.
    const bool quotes_syn = frame.kind != FrameKind::kTcpAnswer && frame.quoted.protocol == kTcp &&
                            !has_syn_mark(frame.sequence);
    const TrialId of_flow = quotes_syn ? waiting_trial(frame.quoted) : 0;
    return {of_flow != 0 && (*this)[of_flow].state == Trial::State::kOpen ? of_flow : 0};
  }
  for (TrialId id = next_; id-- > oldest() && next_ - id <= kSearchDepth;) {
    if (fits_flow((*this)[id].headers, frame)) return {id};
  }
  return {};
}

std::optional<Sighting> sighting_of(const Trial& trial, PointId point, const ParsedFrame& frame,
                                    const Capture& capture) {
  const auto as = [&](SightingKind kind, const Headers& headers, ReplyKind reply) {
    return Sighting{.headers = headers,
                    .from = frame.headers.src,
                    .stamp = capture.stamp,
                    .point = point,
                    .kind = kind,
                    .reply = reply,
                    .reply_ttl = frame.headers.ttl,
                    .wrappers = frame.wrappers,
                    .outer_ttl = frame.outer_ttl,
                    .echo_id = frame.echo_id,
                    .sequence = frame.sequence};
  };
  const bool copy = frame.kind == FrameKind::kSyn ||
                    (frame.kind == FrameKind::kTagged && !is_echo_of(trial.headers, frame.headers));
  if (copy)
    return as(capture.departure ? SightingKind::kDeparture : SightingKind::kCopy, frame.headers,
              ReplyKind::kNone);
  if (capture.departure) return std::nullopt;
  // An error about the echo of a probe has the probe's tag too.
  const bool about_echo =
      frame.quoted.dst == trial.headers.src && frame.quoted.src != trial.headers.src;
  switch (frame.kind) {
    case FrameKind::kTagged:
    case FrameKind::kUntagged:
      return as(SightingKind::kAnswer, trial.headers, ReplyKind::kAccepted);
    case FrameKind::kTcpAnswer:
      return as(SightingKind::kAnswer, trial.headers, frame.reply);
    case FrameKind::kTimeExceeded:
    case FrameKind::kUnreachable:
      if (about_echo) return std::nullopt;
      return as(frame.kind == FrameKind::kUnreachable ? SightingKind::kUnreachable
                                                      : SightingKind::kTimeExceeded,
                frame.quoted, frame.reply);
    default:
      return std::nullopt;
  }
}

}  // namespace nkprobe::probes
