#include "agent/live/equivalence/spending.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

#include "agent/live/equivalence/bounds.hpp"
#include "agent/live/membership/retrying_prober.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr double kSureRate = 50'000;        // What a host reaches, whatever higher cap it is given.
constexpr double kBuildSecondsEach = 2e-4;  // For each boundary of a model, with its report.
constexpr double kSampleShare = 0.07;
constexpr double kLongRoundTrip = 0.01;
constexpr double kClosingRoundTrips = 40;
constexpr double kMostWaitCost = 4096;
constexpr double kCostMemory = 100'000;  // Probes.

double seconds_of(std::chrono::duration<double> time) { return time.count(); }

}  // namespace

// Answers to the target's own questions can follow the last probe, so a little is kept for them.
std::uint64_t packets_allowed(const Budget& budget, std::uint64_t sent_before) {
  const std::uint64_t unspent = budget.packets - std::min(budget.packets, sent_before);
  const std::uint64_t allowed = std::max(unspent, (budget.packets + 3) / 4);
  return allowed - allowed / 256;
}

Spending::Spending(const Config& config, const Wire& wire, std::uint64_t sent_before,
                   Clock::time_point started)
    : budget_(config.probing.budget),
      rate_(config.probing.rate),
      samples_(static_cast<double>(samples_needed(config.equivalence, 1))),
      wire_(wire),
      allowed_(packets_allowed(budget_, sent_before)),
      started_(started) {}

double Spending::elapsed() const { return seconds_of(Clock::now() - started_); }
double Spending::usual_rate() const { return std::min(rate_, kSureRate); }

double Spending::whole() const {
  return budget_.packets > 0 ? static_cast<double>(budget_.packets)
                             : seconds_of(budget_.time) * usual_rate();
}

double Spending::left(Step step) const {
  if (!limited()) return std::numeric_limits<double>::infinity();
  double left = static_cast<double>(allowed_) - static_cast<double>(wire_.packets_sent());
  if (budget_.packets == 0) {
    const double time = seconds_of(budget_.time);
    const double waits = 2 + kClosingRoundTrips * seconds_of(wire_.round_trip());
    const double ending = std::min(time / 2, time / 20 + waits + boundaries_ * kBuildSecondsEach);
    left = (time - ending - elapsed()) * usual_rate();
  }
  // Each later step gets a share of the budget, or as many probes as it can use.
  const auto keep = [&](double share, double probes) {
    left -= std::min(share * whole(), probes * probe_cost());
  };
  keep(0.055, 15'000 + 5 * boundaries_);  // The closing checks.
  if (step < Step::kConfirm) keep(0.015, 10'000);
  if (step < Step::kSample) keep(kSampleShare, 1.2 * samples_);
  if (step < Step::kMend) keep(0.03, 20'000);
  return left - held_back_ * whole();
}

bool Spending::exhausted() const { return allowed_ > 0 && wire_.packets_sent() >= allowed_; }

bool Spending::unless_exhausted(const std::function<void()>& work) const {
  try {
    work();
  } catch (const TargetChanged&) {
    throw;
  } catch (const Inconclusive&) {
    if (!exhausted()) throw;
    return false;
  }
  return true;
}

void Spending::hold_back(double share) {
  held_back_ = share;
  shared_ = shared_ || share > kSampleShare;
}

double Spending::most_samples() const {
  return limited() && shared_ ? kSampleShare * whole() / probe_cost()
                              : std::numeric_limits<double>::infinity();
}

double Spending::seconds_left(double packets_wanted) const {
  if (budget_.time.count() > 0) return std::max(0.0, seconds_of(budget_.time) - elapsed());
  const auto sent = static_cast<double>(wire_.packets_sent());
  if (allowed_ > 0) packets_wanted = std::min(packets_wanted, static_cast<double>(allowed_) - sent);
  if (probes_counted_ < 100) return 0;
  double each = elapsed() / sent;
  // Most waiting is for descents, and most descents come early.
  if (wait_cost() > 0) each = std::sqrt(each / usual_rate());
  return std::max(0.0, packets_wanted) * each + boundaries_ * kBuildSecondsEach +
         kClosingRoundTrips * seconds_of(wire_.round_trip());
}

// A power of two, so that jitter does not change the steps of a run that is resumed.
std::size_t Spending::wait_cost() const {
  const double round_trip = seconds_of(wire_.round_trip());
  if (round_trip < kLongRoundTrip) return 0;
  double cost = std::min(kMostWaitCost, 1.5 * round_trip * usual_rate());
  if (limited()) cost = std::min(cost, whole() / 64);
  return std::bit_floor(static_cast<std::size_t>(cost));
}

void Spending::count(std::uint64_t new_probes, std::uint64_t packets) {
  if (new_probes == 0) return;
  const double kept = std::exp(-static_cast<double>(new_probes) / kCostMemory);
  probes_counted_ = kept * probes_counted_ + static_cast<double>(new_probes);
  packets_counted_ = kept * packets_counted_ + static_cast<double>(packets);
}

}  // namespace nkprobe
