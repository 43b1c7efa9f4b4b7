// A config's ports and taps as interfaces and points.
#pragma once

#include "agent/config/config.hpp"
#include "probes/medium.hpp"
#include "probes/point.hpp"

namespace nkprobe {

struct Cabling {
  std::unique_ptr<probes::Medium> medium;
  std::vector<probes::Point> points;  // The ports, and then the taps.
  std::vector<Port> ports;  // The config's, with what they take from their hosts' kernels.
};

// Opens the interfaces, and sends nothing. Throws probes::SetupError or UserError.
Cabling connect(const Config& config);

}  // namespace nkprobe
