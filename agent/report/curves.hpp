// What the report says of how learning went.
#pragma once

#include <string>

#include "agent/model/summary.hpp"

namespace nkprobe {

// The whole section, with its heading.
std::string curves_html(const RunResult& run);

}  // namespace nkprobe
