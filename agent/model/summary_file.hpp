// summary.json, and the same for a terminal.
#pragma once

#include <string>

#include "agent/model/json.hpp"
#include "agent/model/summary.hpp"

namespace nkprobe {

Json summary_json(const RunResult& run);
std::string summary_text(const RunResult& run);
std::string unmodelled_sentence(const Summary& summary);  // If it has unmodelled changes.

}  // namespace nkprobe
