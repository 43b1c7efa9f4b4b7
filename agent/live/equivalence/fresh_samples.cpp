// Bounding the error of a chart that is held still, and making exceptions of its misses.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "agent/live/equivalence/bounds.hpp"
#include "agent/live/equivalence/equivalence_oracle.hpp"
#include "agent/live/membership/trial_summary.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::uint64_t kSampleStreams = 1ULL << 40;
constexpr const char* kDistribution =
    "half of the packets uniform over the scope, and half with fields at or between known "
    "boundaries and hints";
// A large table has more small rules than can be found. From this attempt on, more samples are
// drawn, and a few may miss.
constexpr int kFirstTolerantAttempt = 8;
constexpr std::uint64_t kTolerantSamples = 4;
constexpr std::size_t kConfirmedAtOnce = 256;
constexpr std::size_t kSureTrials = 3;
constexpr std::size_t kMostExceptions = 10'000;

// Upwards, to two digits.
double rounded_bound(double bound) {
  const double scale = std::pow(10, 1 - std::floor(std::log10(bound)));
  return std::min(1.0, std::ceil(bound * scale) / scale);
}

}  // namespace

// The chart depends only on what was asked before, so samples that depend on how much that was are
// fresh to it, even where an earlier run has stored them.
EquivalenceOracle::Samples EquivalenceOracle::sample(std::uint64_t count, std::size_t most_misses) {
  Random random(parts_.seed, kSampleStreams + questions_.asked());
  questions_.spend_as(Step::kConfirm);
  Samples samples;
  while (samples.all < count && samples.misses.size() <= most_misses) {
    samples_left_ = count - samples.all;
    parts_.on_stage("fresh samples");
    std::vector<Packet> packets;
    std::vector<bool> uniform;
    while (packets.size() < std::min<std::uint64_t>(batch_size(), samples_left_)) {
      uniform.push_back(random.below(2) == 0);
      packets.push_back(uniform.back() ? space().draw(random) : chooser_.near_boundaries(random));
    }
    packets.resize(questions_.affordable(packets, Step::kSample));
    std::vector<Label> predicted;
    predicted.reserve(packets.size());
    for (const Packet& packet : packets) predicted.push_back(chart_.diagram().predict(packet));
    const ChartOracle::Answers seen = questions_.glance(packets, predicted);
    if (!seen || packets.empty()) break;
    std::vector<std::size_t> doubted;
    std::vector<Packet> suspects;
    for (std::size_t i = 0; i < packets.size(); ++i) {
      samples.uniform += uniform[i] ? 1 : 0;
      if ((*seen)[i] == predicted[i]) continue;
      doubted.push_back(i);
      suspects.push_back(packets[i]);
    }
    samples.all += packets.size();
    const ChartOracle::Answers sure = questions_.ask(suspects);
    for (std::size_t k = 0; k < doubted.size(); ++k) {
      if (sure && (*sure)[k] == predicted[doubted[k]]) continue;
      samples.misses.push_back(suspects[k]);
      samples.uniform_misses += uniform[doubted[k]] ? 1 : 0;
    }
  }
  return samples;
}

// False if the samples showed faults, which have been mended.
bool EquivalenceOracle::bound_error() {
  const Equivalence& wanted = parts_.config.equivalence;
  const double risk = attempt_risk(wanted, ++attempts_);
  std::uint64_t count = samples_needed(wanted, attempts_);
  std::size_t most_misses = may_mend() ? 0 : SIZE_MAX;
  if (may_mend() && attempts_ >= kFirstTolerantAttempt) {
    count *= kTolerantSamples;
    while (miss_bound(most_misses + 1, count, risk) <= wanted.error && most_misses < count)
      ++most_misses;
  }
  count = static_cast<std::uint64_t>(
      std::min(static_cast<double>(count), parts_.spending.most_samples()));
  const Samples samples = sample(count, most_misses);
  // With nothing left for new samples, the bound of these is worth more than a few mended faults.
  if (samples.misses.size() > most_misses && parts_.spending.left(Step::kSearch) > 0) {
    samples_left_ = count;
    test_within_budget(samples.misses);
    return false;
  }
  if (samples.misses.size() > most_misses) {
    coverage_.budget_spent = true;
    return false;
  }
  samples_left_ = 0;
  if (samples.all < count) coverage_.budget_spent = true;
  if (samples.all == 0) return true;
  const double error = miss_bound(samples.misses.size(), samples.all, risk);
  coverage_.fresh_samples = samples.all;
  coverage_.misses = samples.misses.size();
  coverage_.distribution = kDistribution;
  coverage_.confidence = wanted.confidence;
  coverage_.error = samples.all == count && error <= wanted.error * (1 + 1e-6)
                        ? wanted.error
                        : rounded_bound(error);
  coverage_.uniform_error =
      rounded_bound(miss_bound(samples.uniform_misses, samples.uniform, risk));
  except(samples.misses);
  return true;
}

// Of those packets that have an answer. Says whether the diagram changed.
bool EquivalenceOracle::except(std::span<const Packet> packets) {
  questions_.spend_as(Step::kConfirm);
  const MembershipOracle& membership = parts_.membership;
  std::vector<Packet> wrong;
  for (const Packet& packet : packets) {
    const Observation* seen = parts_.prober.store().find(packet);
    if (seen != nullptr && !membership.fits(seen->outcome, OutcomeId{diagram().predict(packet)})) {
      wrong.push_back(packet);
    }
  }
  // As when the store is of a larger run with another seed, whose steps cannot be retraced.
  if (wrong.size() > kMostExceptions) {
    throw Inconclusive(fmt::format(
        "the budget is too small to account for {} of the stored answers; raise it, or add --fresh",
        grouped(wrong.size())));
  }
  bool changed = false;
  for (std::size_t from = 0; from < wrong.size() && stands(); from += kConfirmedAtOnce) {
    const auto part =
        std::span(wrong).subspan(from, std::min(kConfirmedAtOnce, wrong.size() - from));
    const ChartOracle::Answers sure = questions_.ask(part);
    for (std::size_t i = 0; i < part.size(); ++i) {
      const Observation* seen = parts_.prober.store().find(part[i]);
      // A silence that could not be repeated may have been loss, and is no answer.
      const bool believed =
          seen != nullptr && !seen->dated &&
          (seen->trials >= kSureTrials || !has_drop(membership.outcomes()[seen->outcome]));
      if (!sure && !believed) continue;
      const Label label = sure ? (*sure)[i] : static_cast<Label>(seen->outcome);
      if (label == diagram().predict(part[i])) continue;
      if (!excepted_) excepted_ = chart_.diagram();
      excepted_->set(part[i], label);
      changed = true;
    }
  }
  return changed;
}

}  // namespace nkprobe
