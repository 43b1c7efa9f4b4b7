// Small helpers for the text that users type and read.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace nkprobe {

std::string_view trimmed(std::string_view text);
std::string lowercase(std::string_view text);  // Of ASCII letters only.

// The length of the valid UTF-8 character that starts `text`, or 0 if there is none.
std::size_t utf8_length(std::string_view text);

// Safe to send to a terminal: control characters, direction overrides and bytes that are not UTF-8
// become escapes such as \x1b. With `keep_lines`, line feeds stay.
std::string printable(std::string_view text, bool keep_lines = false);

// The text for a message: printable, cut if it is long, and in single quotes.
std::string quote(std::string_view text);

// The choice that `text` is most likely a slip for, if one is close.
std::optional<std::string> nearest(std::string_view text, const std::vector<std::string>& choices);

// A message's ending: "; did you mean 'x'?", or else "; expected a, b or c" with the first choices.
std::string suggestion(std::string_view text, const std::vector<std::string>& choices);

inline constexpr std::size_t kWidestLine = 160;

// The line as lines of at most kWidestLine bytes, each with its line feed. It is broken after a
// comma or at a space where it can be, and goes on after `indent` spaces.
std::string wrapped(std::string_view line, std::size_t indent);

std::string grouped(std::uint64_t number);  // "1,234,567"
std::string approximate(double number);     // Grouped, or "1.8e19" if it is huge.
std::string counted(std::uint64_t count, std::string_view noun);  // "1 rule", "2 switches"
std::string duration_text(double seconds);                        // "0.4 s", "12 min"

}  // namespace nkprobe
