// Ledger is another name for TrialLog, kept for programs that use it.
#pragma once

#include "probes/station.hpp"  // IWYU pragma: export
#include "probes/trial_log.hpp"

namespace nkprobe::probes {

using Ledger = TrialLog;

}  // namespace nkprobe::probes
