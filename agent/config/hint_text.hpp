// The addresses, prefixes and ports that any text mentions: a routing table, a device's
// configuration, a spreadsheet. It need not be understood, since a hint only chooses probes.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "learner/netkat/value.hpp"

namespace nkprobe {

inline constexpr std::size_t kMaxHintsInFile = 4'000'000;

// Each list is sorted and distinct.
struct TextHints {
  std::vector<Range> ipv4;
  std::vector<Range> ipv6;
  std::vector<Range> ports;
};

// Throws UserError for a line that is nothing but a mistyped address or prefix, for a text that
// has lines but no hint, and beyond kMaxHintsInFile. `name` is for those messages.
TextHints hints_in_text(std::string_view text, const std::string& name);

}  // namespace nkprobe
