// Results as JUnit XML, which CI servers display.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace nkprobe {

struct JunitCase {
  // kError is a case that could not be decided, and kSkipped one that does not apply.
  enum class Result : std::uint8_t { kPassed, kFailed, kError, kSkipped };

  std::string name;
  std::string where;  // "policy.yaml:12", or empty.
  Result result = Result::kPassed;
  std::string message;  // One line on why it did not pass.
  std::string details;  // Any number of lines, for any result.
  std::vector<std::pair<std::string, std::string>> properties;
};

// A whole document with one suite. Text may hold any bytes.
std::string junit_xml(const std::string& suite, const std::vector<JunitCase>& cases);

}  // namespace nkprobe
