// What `verify` found, for a terminal, for scripts, for CI servers and for a browser.
#pragma once

#include <string>
#include <vector>

#include "agent/import/verdicts.hpp"
#include "agent/model/json.hpp"

namespace nkprobe {

std::string verify_text(const VerifyReport& report);
Json verify_json(const VerifyReport& report);
std::string verify_junit(const VerifyReport& report);
// With an imported model, the user's own files, marked line by line.
std::string verify_html(const VerifyReport& report, const std::string& target);

int exit_code(const VerifyReport& report);

// The parts that those share.
std::string verify_sentence(const VerifyReport& report);
std::string drift_text(const VerifyReport& report, const Drift& drift, const std::string& indent);
const std::vector<Drift>& drifts_without_a_line(const VerifyReport& report);

}  // namespace nkprobe
