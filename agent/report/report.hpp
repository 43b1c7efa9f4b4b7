// report.html: one file that needs no network.
#pragma once

#include <string>

#include "agent/analysis/check.hpp"
#include "agent/model/summary.hpp"

namespace nkprobe {

// `findings` is null unless the run was an audit.
std::string report_html(const RunResult& run, const std::string& target,
                        const PolicyReport* findings);

}  // namespace nkprobe
