#include "agent/analysis/junit.hpp"

#include <absl/strings/str_replace.h>

#include <algorithm>
#include <pugixml.hpp>
#include <sstream>

#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

// XML has no spelling for control characters, nor for the last two code points of the first plane.
std::string xml_safe(const std::string& text, bool keep_lines = false) {
  return absl::StrReplaceAll(printable(text, keep_lines),
                             {{"\xef\xbf\xbe", "\\ufffe"}, {"\xef\xbf\xbf", "\\uffff"}});
}

void set_attribute(pugi::xml_node node, const char* name, const std::string& value) {
  node.append_attribute(name) = xml_safe(value).c_str();
}

void append_case(pugi::xml_node suite, const std::string& group, const JunitCase& test) {
  pugi::xml_node node = suite.append_child("testcase");
  set_attribute(node, "name", test.name);
  set_attribute(node, "classname", group);
  if (const std::size_t colon = test.where.rfind(':'); colon != std::string::npos) {
    set_attribute(node, "file", test.where.substr(0, colon));
    set_attribute(node, "line", test.where.substr(colon + 1));
  }
  if (!test.properties.empty()) {
    pugi::xml_node properties = node.append_child("properties");
    for (const auto& [name, value] : test.properties) {
      const pugi::xml_node property = properties.append_child("property");
      set_attribute(property, "name", name);
      set_attribute(property, "value", value);
    }
  }
  const bool passed = test.result == JunitCase::Result::kPassed;
  if (passed && test.details.empty()) return;
  const char* kind = test.result == JunitCase::Result::kFailed ? "failure" : "error";
  if (test.result == JunitCase::Result::kSkipped) kind = "skipped";
  const pugi::xml_node outcome = node.append_child(passed ? "system-out" : kind);
  if (!passed) set_attribute(outcome, "message", test.message);
  outcome.text() = xml_safe(test.details, true).c_str();
}

}  // namespace

std::string junit_xml(const std::string& suite, const std::vector<JunitCase>& cases) {
  pugi::xml_document document;
  pugi::xml_node node = document.append_child("testsuites").append_child("testsuite");
  set_attribute(node, "name", suite);
  const auto count = [&](JunitCase::Result result) {
    return std::ranges::count(cases, result, &JunitCase::result);
  };
  node.append_attribute("tests") = cases.size();
  node.append_attribute("failures") = count(JunitCase::Result::kFailed);
  node.append_attribute("errors") = count(JunitCase::Result::kError);
  node.append_attribute("skipped") = count(JunitCase::Result::kSkipped);
  for (const JunitCase& test : cases) append_case(node, suite, test);
  std::ostringstream text;
  document.save(text, "  ");
  return text.str();
}

}  // namespace nkprobe
