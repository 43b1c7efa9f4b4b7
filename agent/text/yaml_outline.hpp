// A first look at YAML text, for the mistakes and the sizes that yaml-cpp misreads or meets too
// late.
#pragma once

#include <string>
#include <string_view>

namespace nkprobe {

// Throws UserError, with the line, for a quote or a bracket that is never closed, a tab that
// indents, and brackets that nest too deep or hold too much. Takes linear time and little memory.
void check_yaml_outline(std::string_view text, const std::string& file);

}  // namespace nkprobe
