#include "agent/live/audit_evidence.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <set>
#include <utility>

namespace nkprobe {
namespace {

constexpr double kFewestCheckSamples = 3000;
constexpr double kMostCheckSamples = 1'000'000;
constexpr std::size_t kLargestEvidenceRound = 131'072;
constexpr std::uint64_t kProbesToMeasure = 64;
// A run that meets a hard limit is inconclusive, and must still mend its model and confirm
// findings.
constexpr double kShareForSamples = 0.95;
constexpr double kShareForTheRest = 0.85;

}  // namespace

double usual_packets_a_probe(const Config& config) {
  constexpr double kUsualTraceSteps = 9;
  return config.view == View::kTtl ? kUsualTraceSteps : 1;
}

std::size_t EvidencePlan::Set::all() const {
  return packets.corners().size() +
         (packets.is_small() ? static_cast<std::size_t>(packets.size()) : samples);
}

Packet EvidencePlan::Set::at(std::size_t place) {
  const std::vector<Packet>& corners = packets.corners();
  return place < corners.size() ? corners[place] : packets.sample(place - corners.size());
}

EvidencePlan::EvidencePlan(const Config& config, const Policy& policy, std::uint64_t seed)
    : probing_(config.probing),
      confidence_(config.equivalence.confidence),
      packets_a_probe_(usual_packets_a_probe(config)) {
  const Model blank = blank_model(config);
  std::map<Spp, std::size_t> known;
  for (const PolicyCheck& check : policy) {
    const Spp wanted = check.unmodelled_match.empty() ? packets_of(check, blank) : kDrop;
    const auto [at, added] = known.try_emplace(wanted, sets_.size());
    if (added) sets_.push_back({CheckPackets(blank, wanted, seed)});
    set_of_.push_back(at->second);
  }
  // Each large check gets the model's own bound, unless there are more than two to share that.
  const double for_bound =
      std::min(kMostCheckSamples,
               std::ceil(std::log1p(-confidence_) / std::log1p(-config.equivalence.error)));
  const auto large = static_cast<double>(
      std::ranges::count_if(sets_, [](const Set& set) { return !set.packets.is_small(); }));
  const double share = std::max(kFewestCheckSamples, 2 * for_bound / std::max(large, 1.0));
  for (Set& set : sets_) {
    const double wanted = set.packets.is_small() ? kFewestCheckSamples : share;
    set.samples = static_cast<std::size_t>(std::min({for_bound, wanted, set.packets.size()}));
  }
}

void EvidencePlan::measure(const Progress& spent) {
  if (!learning_seconds_ || spent.packets_sent < last_.packets_sent) {
    last_ = spent;
    learning_seconds_ = spent.seconds;
    // A resumed run has probes that cost it nothing, so this can only raise the guess.
    const double probes = std::max(1.0, static_cast<double>(spent.probes));
    packets_a_probe_ = std::max(packets_a_probe_, static_cast<double>(spent.packets_sent) / probes);
    seconds_a_probe_ = std::max(spent.seconds / probes, packets_a_probe_ / probing_.rate);
  } else if (spent.probes >= last_.probes + kProbesToMeasure) {
    const auto probes = static_cast<double>(spent.probes - last_.probes);
    packets_a_probe_ =
        std::max(1.0, static_cast<double>(spent.packets_sent - last_.packets_sent) / probes);
    seconds_a_probe_ = (spent.seconds - last_.seconds) / probes;
    last_ = spent;
  }
}

// How many more probes fit this share of the hard limits.
double EvidencePlan::affordable(const Progress& spent, double share) const {
  const auto room = [&](double limit, double used, double each) {
    if (limit <= 0 || each <= 0) return std::numeric_limits<double>::infinity();
    return (share * limit - used) / each;
  };
  const auto most_packets = static_cast<double>(probing_.max_packets);
  // Routers that limit their ICMP must not stretch an hour's worth of packets over days.
  constexpr double kShortestAudit = 3600;
  double most_seconds = std::chrono::duration<double>(probing_.max_time).count();
  if (most_seconds <= 0 && most_packets > 0) {
    most_seconds =
        std::max(kShortestAudit, most_packets / probing_.rate) + learning_seconds_.value_or(0);
  }
  return std::min(room(most_packets, static_cast<double>(spent.packets_sent), packets_a_probe_),
                  room(most_seconds, spent.seconds, seconds_a_probe_));
}

std::vector<Packet> EvidencePlan::next(const Probed& probed, const Progress& spent) {
  measure(spent);
  const auto largest = static_cast<double>(round_);
  round_ = std::min(4 * round_, kLargestEvidenceRound);
  // These packets may cost several times what the last ones did, as drops do.
  const auto round = [&](double left) {
    return static_cast<std::size_t>(std::clamp(left / 3, 0.0, largest));
  };
  std::vector<Packet> packets = first_turns(probed, round(affordable(spent, kShareForSamples)));
  if (!packets.empty()) return packets;
  const double left = affordable(spent, kShareForTheRest);
  return the_rest(probed, round(left), left);
}

std::vector<Packet> EvidencePlan::first_turns(const Probed& probed, std::size_t most) {
  std::vector<Packet> packets;
  for (bool more = true; std::exchange(more, false) && packets.size() < most;) {
    for (Set& set : sets_) {
      if (set.offered >= set.packets.corners().size() + set.samples) continue;
      more = true;
      if (Packet packet = set.at(set.offered++); !probed(packet)) packets.push_back(packet);
    }
  }
  return packets;
}

std::vector<Packet> EvidencePlan::the_rest(const Probed& probed, std::size_t most,
                                           double affordable) {
  std::vector<Set*> open;
  for (Set& set : sets_) {
    if (set.offered < set.all()) open.push_back(&set);
  }
  std::ranges::stable_sort(open, {}, [](const Set* set) { return set->all() - set->offered; });
  std::vector<Packet> packets;
  for (Set* set : open) {
    // The cost is a guess, so a check that nearly fits is given its chance.
    if (static_cast<double>(packets.size() + set->all() - set->offered) > 2 * affordable) break;
    while (set->offered < set->all() && packets.size() < most) {
      if (Packet packet = set->at(set->offered++); !probed(packet)) packets.push_back(packet);
    }
  }
  return packets;
}

CheckEvidence EvidencePlan::planned(std::size_t check) {
  const Set& set = sets_[set_of_[check]];
  const bool small = set.packets.is_small();
  const std::size_t samples = set.all() - set.packets.corners().size();
  return {small ? samples : set.all(), set.packets.digits(), small && samples > 0, samples,
          confidence_};
}

CheckEvidence EvidencePlan::gathered(std::size_t check, const LiveResult& run) {
  Set& set = sets_[set_of_[check]];
  CheckEvidence evidence{0, set.packets.digits(), false, 0, confidence_};
  if (run.model.status == Status::kExact) {
    evidence.tried = static_cast<std::uint64_t>(set.packets.size());
  } else if (run.probed) {
    const std::size_t corners = set.packets.corners().size();
    std::set<Packet> distinct;
    for (std::size_t place = set.packets.is_small() ? corners : 0; place < set.all(); ++place) {
      const Packet packet = set.at(place);
      if (!run.probed(packet)) continue;
      if (set.packets.is_small() || distinct.insert(packet).second) ++evidence.tried;
      // Only an unbroken run of draws is a uniform sample.
      if (place == corners + evidence.samples) ++evidence.samples;
    }
  }
  evidence.exhaustive =
      evidence.tried > 0 && static_cast<double>(evidence.tried) == set.packets.size();
  return evidence;
}

}  // namespace nkprobe
