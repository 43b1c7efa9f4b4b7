// Drawing DOT.
#pragma once

#include <string>

namespace nkprobe {

// Runs Graphviz's `dot`, and gives the <svg> element. Throws UserError if that cannot be done.
std::string svg_of(const std::string& dot);

}  // namespace nkprobe
