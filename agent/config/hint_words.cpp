#include "agent/config/hint_words.hpp"

#include <absl/strings/ascii.h>
#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <string>

namespace nkprobe {
namespace {

bool is_digit_at(std::string_view text, std::size_t at) {
  return at < text.size() && absl::ascii_isdigit(static_cast<unsigned char>(text[at]));
}
bool is_alnum_at(std::string_view text, std::size_t at) {
  return at < text.size() && absl::ascii_isalnum(static_cast<unsigned char>(text[at]));
}

std::optional<HintWord> ipv6_word(std::string_view text) {
  const std::string_view head = text.substr(0, INET6_ADDRSTRLEN);
  std::string_view run = head.substr(0, head.find_first_not_of("0123456789abcdefABCDEF:."));
  run = run.substr(0, run.find(".."));
  if (std::ranges::count(run, ':') < 2 || is_alnum_at(text, run.size())) return std::nullopt;
  if (run == "::" && !text.starts_with("::/")) return std::nullopt;
  for (const std::size_t size : {run.size(), run.rfind('.'), run.size() - 1}) {
    std::array<unsigned char, 16> bytes{};
    const std::string_view address = run.substr(0, size);
    if (inet_pton(AF_INET6, std::string(address).c_str(), bytes.data()) != 1) continue;
    Unsigned bits = 0;
    for (const unsigned char byte : bytes) bits = bits << 8U | byte;
    return HintWord{HintWord::Kind::kIpv6, {}, address, ipv6_value(bits)};
  }
  return std::nullopt;
}

HintWord dotted_word(std::string_view text) {
  std::array<std::uint32_t, 4> parts{};
  std::size_t count = 0;
  std::size_t end = 0;
  bool fits = true;
  do {
    const auto [stop, error] = std::from_chars(text.data() + end + (count > 0 ? 1 : 0),
                                               text.data() + text.size(), parts[count]);
    fits = fits && error == std::errc();
    end = static_cast<std::size_t>(stop - text.data());
  } while (++count < parts.size() && is_digit_at(text, end + 1) && text[end] == '.');
  HintWord word{HintWord::Kind::kOther, {}, text.substr(0, end), parts[0]};
  const bool shortened =
      count > 1 && text.substr(end).starts_with('/') && is_digit_at(text, end + 1);
  if (fits && (count == parts.size() || shortened) && std::ranges::max(parts) < 256) {
    word.kind = HintWord::Kind::kIpv4;
    word.value = parts[0] << 24U | parts[1] << 16U | parts[2] << 8U | parts[3];
  } else if (fits && count <= 2 && parts[1] == 0 && !is_alnum_at(text, end)) {
    word.kind = HintWord::Kind::kNumber;  // A spreadsheet saves 80 as 80.0.
  }
  return word;
}

// "dst-port" is one name, and "net-10.0.0.0" is a name and an address.
HintWord name_word(std::string_view text) {
  std::size_t end = 0;
  while (is_alnum_at(text, end) || (is_alnum_at(text, end + 1) && !is_digit_at(text, end + 1) &&
                                    (text[end] == '-' || text[end] == '_'))) {
    ++end;
  }
  return {HintWord::Kind::kName, {}, text.substr(0, end)};
}

}  // namespace

std::optional<HintWord> take_hint_word(std::string_view& line) {
  for (std::size_t start = 0; start < line.size(); ++start) {
    if (!is_alnum_at(line, start) && line[start] != ':') continue;
    const std::string_view rest = line.substr(start);
    std::optional<HintWord> word = ipv6_word(rest);
    if (!word && rest[0] == ':') continue;
    if (!word) word = is_digit_at(rest, 0) ? dotted_word(rest) : name_word(rest);
    word->gap = line.substr(0, start);
    line.remove_prefix(start + word->text.size());
    return word;
  }
  return std::nullopt;
}

}  // namespace nkprobe
