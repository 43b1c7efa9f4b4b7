// Cutting a line of unknown syntax into addresses, numbers and words.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "learner/netkat/value.hpp"

namespace nkprobe {

struct HintWord {
  enum class Kind : std::uint8_t { kIpv4, kIpv6, kNumber, kName, kOther };
  Kind kind = Kind::kOther;
  std::string_view gap;  // The blanks and punctuation before it.
  std::string_view text;
  Value value = 0;
};

// Takes the next word off the line. "10.1/16" starts with the address 10.1.0.0, and "10.0.0.1.80",
// as tcpdump writes it, is an address and a number.
std::optional<HintWord> take_hint_word(std::string_view& line);

}  // namespace nkprobe
