#include "learner/nkpl/scanner.hpp"

#include <absl/strings/ascii.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>

#include "learner/nkpl/literal.hpp"

namespace nkprobe {
namespace {

// The length of the UTF-8 character that starts `text`; 0 if there is no well-formed one.
std::size_t character_length(std::string_view text) {
  if (text.empty()) return 0;
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return 1;
  const auto length = static_cast<std::size_t>(std::countl_one(lead));
  if (lead < 0xC2 || lead > 0xF4 || text.size() < length) return 0;
  const std::string_view tail = text.substr(1, length - 1);
  const auto continues = [](char byte) { return (byte & 0xC0) == 0x80; };
  return std::all_of(tail.begin(), tail.end(), continues) ? length : 0;
}

// Beyond ASCII, all is a letter but Latin-1 signs and U+2000 to U+2FFF, where the operators are.
std::size_t letter_length(std::string_view text) {
  const std::size_t length = character_length(text);
  if (length <= 1) return length == 1 && absl::ascii_isalpha(text[0]) ? 1 : 0;
  return text[0] == '\xC2' || text[0] == '\xE2' ? 0 : length;
}

std::size_t word_length(std::string_view text) {
  std::size_t end = letter_length(text);
  while (end > 0 && end < text.size()) {
    const bool plain = absl::ascii_isalnum(text[end]) || text[end] == '_';
    const std::size_t step = plain ? 1 : letter_length(text.substr(end));
    if (step == 0) break;
    end += step;
  }
  return end;
}

std::size_t blank_length(std::string_view text) {
  if (text.starts_with("\u00A0")) return 2;
  return !text.empty() && (text[0] == ' ' || text[0] == '\t' || text[0] == '\r') ? 1 : 0;
}

// Advice for symbols that look right, or that other NetKAT tools accept.
std::string_view advice_for(std::string_view text) {
  using Advice = std::pair<std::string_view, std::string_view>;
  constexpr std::array<Advice, 10> kAdvice{{{"·", "; write ';' for a sequence"},
                                            {".", "; write ';' for a sequence"},
                                            {"∗", "; write '*' for iteration"},
                                            {"\\", "; write '-' for a difference"},
                                            {"&", "; write 'intersect' or ';'"},
                                            {"~", "; write '!' for negation"},
                                            {"<-", "; write ':=' for an assignment"},
                                            {"!=", "; a check compares with '==' or '!=='"},
                                            {"#", "; a comment starts with '--'"},
                                            {"//", "; a comment starts with '--'"}}};
  for (const auto& [symbol, advice] : kAdvice) {
    if (text.starts_with(symbol)) return advice;
  }
  return "";
}

}  // namespace

NkplScanner::NkplScanner(const NkplSource& source) : source_(source), text_(source.text()) {
  skip_blanks();
  if (!ended_ && at_ > 0) {
    fail(at_, "an indented line continues a statement, but none comes before it");
  }
  ended_ = true;
}

void NkplScanner::skip_blanks() {
  const std::size_t start = at_;
  while (at_ < text_.size()) {
    const std::string_view ahead = text_.substr(at_);
    if (ahead.starts_with("--")) {
      at_ = std::min(text_.find('\n', at_), text_.size());
      continue;
    }
    const std::size_t step = ahead[0] == '\n' ? 1 : blank_length(ahead);
    if (step == 0) break;
    at_ += step;
  }
  ended_ = at_ == text_.size() || (at_ > start && text_[at_ - 1] == '\n');
}

void NkplScanner::consume(std::size_t bytes) {
  at_ += bytes;
  token_end_ = at_;
  skip_blanks();
}

bool NkplScanner::next_statement() {
  if (!ended_) expected("an operator or the end of the statement");
  ended_ = at_ == text_.size();
  return !ended_;
}

void NkplScanner::rewind(std::size_t offset) {
  at_ = offset;
  ended_ = false;
}

std::string NkplScanner::text_since(std::size_t offset) const {
  std::string line;
  bool in_quotes = false;
  for (std::size_t i = offset; i < token_end_; ++i) {
    if (!in_quotes && text_.substr(i).starts_with("--")) i = text_.find('\n', i);
    if (i >= token_end_) break;
    if (text_[i] == '"') in_quotes = !in_quotes;
    if (!absl::ascii_isspace(text_[i])) {
      line += text_[i];
    } else if (!line.ends_with(' ')) {
      line += ' ';
    }
  }
  return line;
}

bool NkplScanner::looking_at(std::string_view symbol) const { return rest().starts_with(symbol); }

bool NkplScanner::accept(std::initializer_list<std::string_view> symbols) {
  const auto* found = std::find_if(symbols.begin(), symbols.end(),
                                   [&](std::string_view symbol) { return looking_at(symbol); });
  if (found != symbols.end()) consume(found->size());
  return found != symbols.end();
}

std::string_view NkplScanner::peek_word() const { return rest().substr(0, word_length(rest())); }

bool NkplScanner::accept_word(std::initializer_list<std::string_view> words) {
  const std::string_view next = peek_word();
  if (next.empty() || std::find(words.begin(), words.end(), next) == words.end()) return false;
  consume(next.size());
  return true;
}

std::optional<std::string> NkplScanner::word() {
  const std::string_view next = peek_word();
  if (next.empty()) return std::nullopt;
  consume(next.size());
  return std::string(next);
}

std::optional<std::string> NkplScanner::field() {
  if (!looking_at("@")) return std::nullopt;
  const std::string_view text = rest();
  std::size_t end = 0;
  do {
    const std::size_t part = word_length(text.substr(end + 1));
    if (part == 0) fail(at_ + end + 1, "expected a field name, such as @sw or @ip.dst");
    end += 1 + part;
  } while (text.substr(end).starts_with('.'));
  consume(end);
  return std::string(text.substr(1, end - 1));
}

std::optional<std::string> NkplScanner::quoted() {
  if (!looking_at("\"")) return std::nullopt;
  const std::string_view text = rest();
  const std::size_t end = text.find_first_of("\"\n", 1);
  if (end == std::string_view::npos || text[end] != '"') fail(at_, "this quote is never closed");
  if (end == 1) fail(at_, "there is nothing between these quotes");
  const std::string_view inside = text.substr(1, end - 1);
  if (std::any_of(inside.begin(), inside.end(), absl::ascii_iscntrl)) {
    fail(at_, "there is a control character between these quotes");
  }
  consume(end + 1);
  return std::string(inside);
}

std::optional<Range> NkplScanner::literal() {
  const std::size_t length = literal_length(rest());
  if (length == 0) return std::nullopt;
  try {
    const Range range = parse_literal(rest().substr(0, length));
    consume(length);
    return range;
  } catch (const std::invalid_argument& error) {
    fail(at_, error.what());
  }
}

void NkplScanner::fail(std::size_t offset, const std::string& message) const {
  source_.fail(offset, message);
}

void NkplScanner::expected(std::string_view what) const {
  if (ended_) {
    const auto* advice = at_ < text_.size() ? " (indent a line that continues a statement)" : "";
    fail(offset(), fmt::format("expected {}, but the statement ends here{}", what, advice));
  }
  const std::size_t length = std::max(word_length(rest()), character_length(rest()));
  const std::string found =
      length == 0 || absl::ascii_iscntrl(text_[at_])
          ? fmt::format("the byte {:#04x}", static_cast<unsigned char>(text_[at_]))
          : fmt::format("'{}'", rest().substr(0, length));
  fail(at_, fmt::format("expected {}, found {}{}", what, found, advice_for(rest())));
}

}  // namespace nkprobe
