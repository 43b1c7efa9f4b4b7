// Testing a device against its files, line by line.
#pragma once

#include <cstddef>

#include "agent/config/random.hpp"
#include "agent/import/evidence.hpp"
#include "agent/import/verdicts.hpp"

namespace nkprobe::imports {

// Sends each line's tests, then about `samples` packets more, and then what it takes to tell which
// line is to blame for a difference. Fills in all of the report but `packets_sent`.
VerifyReport examine(Intent& intent, Target target, std::size_t samples, Random random);

}  // namespace nkprobe::imports
