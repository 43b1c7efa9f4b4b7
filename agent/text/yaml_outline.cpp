#include "agent/text/yaml_outline.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstddef>
#include <vector>

#include "agent/text/spelling.hpp"
#include "agent/text/yaml.hpp"

namespace nkprobe {
namespace {

bool is_yaml_blank(char c) { return c == ' ' || c == '\t' || c == '\n' || c == '\r'; }
bool is_flow_mark(char c) { return c == ',' || c == '[' || c == ']' || c == '{' || c == '}'; }

// Whether a line would be a key or an item if it stood outside quotes.
bool looks_like_structure(std::string_view line) {
  return line.starts_with("- ") || line.starts_with('{') || line.starts_with('#') ||
         line.ends_with(':') || line.find(": ") != std::string_view::npos;
}

class YamlOutline {
 public:
  YamlOutline(std::string_view text, const std::string& file) : text_(text), file_(file) {}

  void check() {
    while (at_ < text_.size()) read_line();
    if (!brackets_.empty()) fail_unclosed(brackets_.back());
  }

 private:
  char peek(std::size_t ahead = 0) const {
    return at_ + ahead < text_.size() ? text_[at_ + ahead] : '\n';
  }
  std::size_t end_of_line(std::size_t place) const {
    return std::min(text_.find('\n', place), text_.size());
  }
  std::string_view rest_of_line(std::size_t place) const {
    return trimmed(text_.substr(place, end_of_line(place) - place));
  }
  std::ptrdiff_t column(std::size_t place) const {
    return static_cast<std::ptrdiff_t>(place) - static_cast<std::ptrdiff_t>(line_start_);
  }

  [[noreturn]] void fail(std::size_t place, const std::string& message) const {
    throw UserError(fmt::format("{}:{}: {}", file_,
                                std::ranges::count(text_.substr(0, place), '\n') + 1, message));
  }
  [[noreturn]] void fail_unclosed(std::size_t place) const {
    const bool bracket = text_[place] == '[' || text_[place] == '{';
    fail(place,
         fmt::format("the {} that opens {} is never closed, so it would swallow the lines below",
                     bracket ? "bracket" : "quote", quote(rest_of_line(place))));
  }

  void read_line() {
    line_start_ = at_;
    while (peek() == ' ') ++at_;
    const std::string_view content = rest_of_line(at_);
    const bool goes_on = in_long_text_ && column(at_) > parent_;
    if (!content.empty() && !goes_on && content[0] != '#') {
      in_long_text_ = false;
      if (peek() == '\t' && brackets_.empty()) {
        fail(at_, quote(content) + " is indented with a tab; YAML needs spaces");
      }
      read_tokens();
    }
    at_ = end_of_line(at_) + 1;
  }

  void read_tokens() {
    if (brackets_.empty()) node_column_ = -1;
    for (char c = peek(); c != '\n' && c != '#'; c = peek()) {
      if (is_yaml_blank(c)) {
        ++at_;
      } else if (brackets_.empty()) {
        read_block_token(c);
      } else {
        read_flow_token(c);
      }
    }
  }

  void read_block_token(char c) {
    if (node_column_ < 0) node_column_ = column(at_);
    in_long_text_ = false;
    if ((c == '-' || c == '?' || c == ':') && is_yaml_blank(peek(1))) {
      parent_ = node_column_;
      node_column_ = -1;
      ++at_;
    } else if (c == '|' || c == '>') {
      at_ = end_of_line(at_);
      in_long_text_ = true;
    } else if (at_ == line_start_ && text_.substr(at_).starts_with("---") &&
               is_yaml_blank(peek(3))) {
      at_ += 3;
    } else if (!read_node_start(c)) {
      skip_plain();
      in_long_text_ = parent_ >= 0;
    }
  }

  // yaml-cpp holds every token between two brackets before it reports the first.
  void read_flow_token(char c) {
    const bool closes = c == ']' || c == '}';
    const bool separates = c == ',' || c == ':' || c == '?';
    if (!closes && ++(separates ? separators_ : values_) > kMaxYamlNodes) {
      fail(brackets_[0], fmt::format("more than {} values", grouped(kMaxYamlNodes)));
    }
    if (closes) brackets_.pop_back();
    if (closes || separates) {
      ++at_;
    } else if (!read_node_start(c)) {
      skip_plain();
    }
  }

  // A bracket, a quoted text, an anchor, an alias or a tag.
  bool read_node_start(char c) {
    if (c == '[' || c == '{') {
      if (brackets_.size() == kMaxYamlDepth) {
        fail(at_, fmt::format("nested more than {} deep", kMaxYamlDepth));
      }
      brackets_.push_back(at_++);
    } else if (c == '"' || c == '\'') {
      skip_quoted(c);
    } else if (c == '&' || c == '*' || c == '!') {
      while (!is_yaml_blank(peek()) && !is_flow_mark(peek())) ++at_;
    } else {
      return false;
    }
    return true;
  }

  void skip_plain() {
    const bool flow = !brackets_.empty();
    for (++at_; peek() != '\n'; ++at_) {
      const char c = peek();
      if (flow && is_flow_mark(c)) return;
      if (c == ':' && (is_yaml_blank(peek(1)) || (flow && is_flow_mark(peek(1))))) return;
      if (c == '#' && is_yaml_blank(text_[at_ - 1])) return;
    }
  }

  // yaml-cpp lets a quote run on to any later one, or to the end of the file.
  void skip_quoted(char mark) {
    const std::size_t opening = at_;
    for (++at_; peek() != mark || (mark == '\'' && peek(1) == mark); ++at_) {
      if (at_ >= text_.size()) fail_unclosed(opening);
      if (peek() == mark || (mark == '"' && peek() == '\\' && peek(1) != '\n')) {
        ++at_;
      } else if (peek() == '\n') {
        line_start_ = at_ + 1;
        const std::size_t first =
            std::min(text_.find_first_not_of(" \t", line_start_), text_.size());
        const bool outdented = !brackets_.empty() || column(first) <= parent_;
        if (outdented && looks_like_structure(rest_of_line(first))) fail_unclosed(opening);
      }
    }
    ++at_;
    if (line_start_ <= opening) return;
    const std::string_view after = rest_of_line(at_).substr(0, 1);
    if (after.find_first_not_of(",]}#") != std::string_view::npos) fail_unclosed(opening);
  }

  std::string_view text_;
  const std::string& file_;
  std::size_t at_ = 0;
  std::size_t line_start_ = 0;
  std::ptrdiff_t parent_ = -1;       // The column of the last key or dash outside brackets.
  std::ptrdiff_t node_column_ = -1;  // Where what may be the next key starts.
  bool in_long_text_ = false;        // Lines that are indented beyond the parent are only text.
  std::vector<std::size_t> brackets_;
  std::size_t values_ = 0;
  std::size_t separators_ = 0;
};

}  // namespace

void check_yaml_outline(std::string_view text, const std::string& file) {
  YamlOutline(text, file).check();
}

}  // namespace nkprobe
