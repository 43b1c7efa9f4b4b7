// The end of a command that has a report.
#pragma once

#include <nlohmann/json.hpp>
#include <string>

#include "agent/cli/commands.hpp"
#include "agent/cli/terminal.hpp"

namespace nkprobe {

// Prints the report, and gives its exit code.
template <typename Report>
int conclude(const Arguments& arguments, const Report& report,
             std::string (*as_text)(const Report&), Json (*as_json)(const Report&)) {
  print_result(arguments.json ? json_text(as_json(report)) + "\n" : as_text(report));
  return exit_code(report);
}

}  // namespace nkprobe
