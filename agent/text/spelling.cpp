#include "agent/text/spelling.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

namespace nkprobe {
namespace {

constexpr std::size_t kLongestQuote = 80;
constexpr std::size_t kMostChoicesListed = 16;

char32_t code_point(std::string_view character) {
  const auto lead = static_cast<unsigned char>(character[0]);
  if (character.size() == 1) return lead;
  char32_t point = lead & (0x7FU >> character.size());
  for (const char byte : character.substr(1)) {
    point = point << 6U | (static_cast<unsigned char>(byte) & 0x3FU);
  }
  return point;
}

bool steers_terminal(char32_t point) {
  return point < 0x20 || (point >= 0x7F && point < 0xA0) || (point >= 0x2028 && point <= 0x202E) ||
         (point >= 0x2066 && point <= 0x2069);
}

// Insertions, deletions, replacements and swaps of neighbours each count one.
std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> before(b.size() + 1);
  std::vector<std::size_t> last(b.size() + 1);
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(last.begin(), last.end(), 0);
  for (std::size_t i = 1; i <= a.size(); ++i) {
    row[0] = i;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      const std::size_t replace = last[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1);
      row[j] = std::min({last[j] + 1, row[j - 1] + 1, replace});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        row[j] = std::min(row[j], before[j - 2] + 1);
      }
    }
    before.swap(last);
    last.swap(row);
  }
  return last[b.size()];
}

}  // namespace

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kBlanks = " \t\r\n";
  const std::size_t first = text.find_first_not_of(kBlanks);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kBlanks) - first + 1);
}

std::string lowercase(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return lower;
}

std::size_t utf8_length(std::string_view text) {
  if (text.empty()) return 0;
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return 1;
  if (lead < 0xC2 || lead > 0xF4) return 0;
  const std::size_t length = lead < 0xE0 ? 2 : (lead < 0xF0 ? 3 : 4);
  if (text.size() < length) return 0;
  for (const char byte : text.substr(1, length - 1)) {
    if ((static_cast<unsigned char>(byte) & 0xC0U) != 0x80) return 0;
  }
  const char32_t point = code_point(text.substr(0, length));
  const bool overlong = (length == 3 && point < 0x800) || (length == 4 && point < 0x10000);
  return overlong || point > 0x10FFFF || (point >= 0xD800 && point <= 0xDFFF) ? 0 : length;
}

std::string printable(std::string_view text, bool keep_lines) {
  std::string safe;
  while (!text.empty()) {
    const std::size_t length = utf8_length(text);
    const std::string_view character = text.substr(0, std::max<std::size_t>(length, 1));
    const auto point = static_cast<std::uint32_t>(code_point(character));
    if (length != 0 && (!steers_terminal(point) || (keep_lines && point == '\n'))) {
      safe += character;
    } else {
      safe += point < 0x100 ? fmt::format("\\x{:02x}", point) : fmt::format("\\u{:04x}", point);
    }
    text.remove_prefix(character.size());
  }
  return safe;
}

std::string quote(std::string_view text) {
  if (text.size() <= kLongestQuote) return "'" + printable(text) + "'";
  std::size_t cut = 0;
  while (cut < kLongestQuote - 4) cut += std::max<std::size_t>(utf8_length(text.substr(cut)), 1);
  return "'" + printable(text.substr(0, cut)) + "...'";
}

std::optional<std::string> nearest(std::string_view text, const std::vector<std::string>& choices) {
  if (text.empty() || text.size() > kLongestQuote) return std::nullopt;
  const std::string typed = lowercase(text);
  const std::size_t most = std::max<std::size_t>(1, (typed.size() + 1) / 3);
  std::optional<std::string> best;
  std::size_t best_distance = most + 1;
  for (const std::string& choice : choices) {
    if (choice.size() > 2 * kLongestQuote) continue;
    const std::string valid = lowercase(choice);
    std::size_t edits = edit_distance(typed, valid);
    if (edits >= std::max(typed.size(), valid.size())) continue;
    if (typed.size() > 2 && valid.find(typed) != std::string::npos) edits = std::min(edits, most);
    if (edits < best_distance) {
      best = choice;
      best_distance = edits;
    }
  }
  return best;
}

std::string suggestion(std::string_view text, const std::vector<std::string>& choices) {
  if (const auto close = nearest(text, choices)) return "; did you mean " + quote(*close) + "?";
  if (choices.empty()) return "";
  std::string list = "; expected ";
  const std::size_t shown = std::min(choices.size(), kMostChoicesListed);
  for (std::size_t i = 0; i < shown; ++i) {
    if (i > 0) list += i + 1 == choices.size() ? " or " : ", ";
    list += printable(choices[i]);
  }
  return shown == choices.size() ? list
                                 : fmt::format("{} or {} more", list, choices.size() - shown);
}

std::string wrapped(std::string_view line, std::size_t indent) {
  std::string text;
  for (std::size_t room = kWidestLine; line.size() > room; room = kWidestLine - indent) {
    std::size_t end = line.find_last_of(", ", room - 1) + 1;
    if (end <= indent) {
      end = room;
      while (end > 1 && (static_cast<unsigned char>(line[end]) & 0xC0U) == 0x80) --end;
    }
    text += line.substr(0, line.find_last_not_of(' ', end - 1) + 1);
    line.remove_prefix(std::min(line.find_first_not_of(' ', end), line.size()));
    if (!line.empty()) text += "\n" + std::string(indent, ' ');
  }
  return text.append(line) + "\n";
}

std::string grouped(std::uint64_t number) {
  std::string digits = std::to_string(number);
  for (std::size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, ",");
  return digits;
}

std::string approximate(double number) {
  if (number >= 0 && number < 1e12) return grouped(static_cast<std::uint64_t>(number));
  std::string text = fmt::format("{:.1e}", number);
  std::erase(text, '+');
  return text;
}

std::string counted(std::uint64_t count, std::string_view noun) {
  const bool hisses = noun.ends_with("ch") || noun.ends_with("s") || noun.ends_with("x");
  return fmt::format("{} {}{}", grouped(count), noun, count == 1 ? "" : (hisses ? "es" : "s"));
}

std::string duration_text(double seconds) {
  if (seconds < 1) return fmt::format("{:.2f} s", seconds);
  if (seconds < 120) return fmt::format("{:.1f} s", seconds);
  if (seconds < 2 * 3600) return fmt::format("{:.0f} min", seconds / 60);
  if (seconds < 48 * 3600) return fmt::format("{:.1f} hours", seconds / 3600);
  return approximate(seconds / 86400) + " days";
}

}  // namespace nkprobe
