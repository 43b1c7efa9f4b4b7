// A file as people have it: perhaps pasted from a terminal, with prompts, pager marks and the
// output of several commands.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/import/device.hpp"
#include "agent/model/json.hpp"

namespace nkprobe::imports {

// In the order in which they are read.
enum class Format : std::uint8_t {
  kIpRoute,
  kIpRouteJson,
  kJunos,
  kSysctl,
  kIptables,
  kNftables,
  kOpenFlow,
  kCisco
};

struct TextLine {
  std::uint32_t number = 0;
  std::string text;  // Never blank.
};

// The output of one command.
struct Section {
  std::uint32_t file = 0;
  Format format = Format::kIpRoute;
  std::vector<TextLine> lines;
};

// Throws UserError if the file holds no known format.
std::vector<Section> sections_of(Device& device, std::uint32_t file);

// What a terminal would show of a line, without the pager's marks.
std::string as_displayed(std::string_view line);

// Replaces each line of the file that `drops` picks by its number with a comment.
void forget_lines(SourceFile& file, const std::function<bool(std::uint32_t)>& drops);

// Runs `read`, and gives any UserError from it the file and the line.
void at_line(const Device& device, std::uint32_t file, std::uint32_t number,
             const std::function<void()>& read);

inline constexpr std::size_t kMaxJsonNesting = 32;
inline constexpr std::size_t kMaxJsonItemBytes = std::size_t{8} << 20U;

// Calls `visit` with each object of the section's outermost list, and the line where it starts.
void each_json_item(const Device& device, const Section& section,
                    const std::function<void(const Json&, std::uint32_t)>& visit);

}  // namespace nkprobe::imports
