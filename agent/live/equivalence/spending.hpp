// How much of a run's budget each of its steps may use.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>

#include "agent/live/wire/wire.hpp"

namespace nkprobe {

// In the order of a run. Each step leaves enough for those after it.
enum class Step : std::uint8_t { kSearch, kMend, kSample, kConfirm };

// A budget in packets is for all runs on one store together, so that a larger one goes on from the
// last. This is the part of it that is left for this run. One that has nothing left still gets a
// quarter, to check the store against the target. Zero if there is no such budget.
std::uint64_t packets_allowed(const Budget& budget, std::uint64_t sent_before);

class Spending {
 public:
  using Clock = std::chrono::steady_clock;

  // A budget in time is this run's own, from `started`.
  Spending(const Config& config, const Wire& wire, std::uint64_t sent_before,
           Clock::time_point started);

  bool limited() const { return budget_.packets > 0 || budget_.time.count() > 0; }
  double whole() const;  // The budget, in packets.
  // The packets that a step may still send; not above zero once it must end.
  double left(Step step) const;
  // Whether a step that has ended may still ask what the store has answers to. That takes few
  // packets, but time, which is worth it only where the run would otherwise lose its model.
  bool may_retrace() const { return budget_.packets > 0 || restarted_; }
  void note_restart() { restarted_ = true; }
  bool exhausted() const;  // The wire itself will send no more.
  // The wire has the budget as its hard limit, in case some work costs more than was foreseen.
  // False if that cut the work short.
  bool unless_exhausted(const std::function<void()>& work) const;
  // The most probes for one bound. Where the chart may yet change, there will be others.
  double most_samples() const;
  double seconds_left(double packets_wanted) const;

  // The packets that a probe has been taking, with its repeats and controls.
  double probe_cost() const { return (packets_counted_ + 2) / (probes_counted_ + 1); }
  // The packets that could go in the time that each batch waits; zero on a short round trip.
  std::size_t wait_cost() const;
  std::uint64_t packets_sent() const { return wire_.packets_sent(); }

  void count(std::uint64_t new_probes, std::uint64_t packets);
  void set_model_size(std::size_t boundaries) { boundaries_ = static_cast<double>(boundaries); }
  void hold_back(double share);  // From every step, for other uses.

 private:
  double elapsed() const;
  double usual_rate() const;

  Budget budget_;
  double rate_;
  double samples_;
  const Wire& wire_;
  std::uint64_t allowed_;
  Clock::time_point started_;
  double held_back_ = 0;
  bool restarted_ = false;
  bool shared_ = false;  // Much has been held back at some time.
  double boundaries_ = 0;
  double probes_counted_ = 0;
  double packets_counted_ = 0;
};

}  // namespace nkprobe
