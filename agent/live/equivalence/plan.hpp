// What a run with no budget will cover, which follows from the config alone.
#pragma once

#include <cstdint>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/config/space.hpp"

namespace nkprobe {

struct Plan {
  double scope_size = 0;
  bool enumerated = false;
  std::vector<Sweep> sweeps;
  std::uint64_t samples = 0;
  std::uint64_t probes = 0;   // Of all stages, or of the whole scope.
  std::uint64_t guesses = 0;  // Of hints and likely values, before any boundary is known.
  // What the target makes of that is not known: few rules and no loss, or many and some.
  double fewest_packets = 0;
  double usual_packets = 0;
  double most_packets = 0;
};

// Throws UserError if a resolution asks for more probes than could ever be sent.
Plan plan_learning(const Config& config);

// The low bits that a sweep leaves free, and the numbers of the aligned blocks that it must visit.
int free_bits(Header header, int resolution);
Domain cells_of(const ValueSet& values, int free_bits);

// The low bits that the longest usual route leaves free: those of a /24, or of a /48.
int usual_free_bits(Header header);

// The most probes for one stage that guesses: about 20 seconds of sending.
std::uint64_t stage_allowance(const Probing& probing);

}  // namespace nkprobe
