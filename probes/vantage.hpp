// The far side of a remote vantage.
#pragma once

namespace nkprobe::probes {

// Sends and captures for the learner at the other end of the descriptors, until that hangs up.
// Returns false if it had to stop first; the learner has then been told why.
bool serve_vantage(int input, int output);

}  // namespace nkprobe::probes
