// Numbers, addresses and prefixes as NKPL spells them. Internal to nkpl/.
#pragma once

#include <string_view>

#include "learner/netkat/value.hpp"

namespace nkprobe {

// How many bytes at the start of `text` are meant as one literal; 0 if it starts with none.
std::size_t literal_length(std::string_view text);

// The values that a literal stands for. Throws std::invalid_argument with the cause.
Range parse_literal(std::string_view text);

}  // namespace nkprobe
