// What a run cost and found.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "agent/model/model.hpp"
#include "learner/learner.hpp"

namespace nkprobe {

// A moment of a run, for the progress line and the learning curve.
struct Progress {
  std::string stage;
  double seconds = 0;
  std::uint64_t probes = 0;
  std::uint64_t packets_sent = 0;
  std::uint64_t counterexamples = 0;
  std::uint64_t boundaries = 0;  // Places found so far where behaviour changes.
  double seconds_left = 0;       // An estimate; 0 if there is none.
};

struct Summary {
  std::uint64_t seed = 0;
  std::uint64_t probes = 0;        // Distinct input packets, those of earlier runs included.
  std::uint64_t packets_sent = 0;  // By this run, repeats included.
  LearnerCounts learner;
  double seconds = 0;
  double loss = 0;                              // The estimated share of probes lost.
  std::vector<std::string> unmodelled_changes;  // Fields that the target changed.
  std::vector<std::pair<std::string, std::uint64_t>> counters;  // The wire's, by reason.
  std::vector<Progress> curve;
};

// The status and the coverage are the model's.
struct RunResult {
  Model model;
  Summary summary;
};

}  // namespace nkprobe
