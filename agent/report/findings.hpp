// What the report says of an audit.
#pragma once

#include <string>

#include "agent/analysis/check.hpp"

namespace nkprobe {

// The card at the top of the page, with the worst verdict of all checks.
std::string audit_verdict_html(const PolicyReport& audit);
std::string findings_html(const PolicyReport& audit);

}  // namespace nkprobe
