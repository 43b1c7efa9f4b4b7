// What was tried in making a model, and the bounds that follow.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace nkprobe {

struct Sweep {
  std::string field;
  int resolution = 0;       // Prefix length for an address; 0 if every value was tried.
  std::uint64_t cells = 0;  // Prefixes or values that each pass tried.
  int passes = 0;
  bool each_switch = true;  // From every sending switch, rather than from each in turn.
};

// A note that is stored in models, and that checks on the number of hops look for.
inline constexpr std::string_view kLongPathsNote =
    "Hops beyond probing.max_ttl are shown as one unknown hop.";

struct Coverage {
  double scope_size = 0;
  bool enumerated = false;
  std::vector<Sweep> sweeps;
  std::uint64_t fresh_samples = 0;  // Drawn after the last change to the chart.
  std::string distribution;
  double error = 1;       // The model is wrong on less than this share of the distribution...
  double confidence = 0;  // ...with this confidence.
  std::vector<std::string> notes;              // Limits of this model, one sentence each.
  std::map<std::string, std::string> assumed;  // Each header that was held at one value.
  std::vector<std::string> depends_on;         // Those of them that were seen to change an outcome.
  double uniform_error = 1;                    // As `error`, but of the scope's packets.
  std::uint64_t misses = 0;   // Fresh samples that disagreed. The model has each as an exception.
  bool budget_spent = false;  // It ended the search.
};

}  // namespace nkprobe
