// Reading the tokens of NKPL, one statement at a time. Internal to nkpl/.
#pragma once

#include <initializer_list>
#include <optional>
#include <string_view>

#include "learner/nkpl/syntax.hpp"

namespace nkprobe {

// Always stands at a token or at the end of a statement, where nothing can be accepted. The parser
// says what it expects, because `add` and `fe80::1` start alike.
class NkplScanner {
 public:
  explicit NkplScanner(const NkplSource& source);

  // Moves to the next statement, if there is one. Fails if the current one has text left.
  bool next_statement();

  std::size_t offset() const { return ended_ ? token_end_ : at_; }
  void rewind(std::size_t offset);                   // To an earlier token of this statement.
  std::string text_since(std::size_t offset) const;  // On one line, without comments.

  bool looking_at(std::string_view symbol) const;
  bool accept(std::initializer_list<std::string_view> symbols);
  std::string_view peek_word() const;
  bool accept_word(std::initializer_list<std::string_view> words);

  std::optional<std::string> word();
  std::optional<std::string> field();   // Without its @.
  std::optional<std::string> quoted();  // Without its quotes.
  std::optional<Range> literal();       // A number, an address or a prefix.

  [[noreturn]] void fail(std::size_t offset, const std::string& message) const;
  [[noreturn]] void expected(std::string_view what) const;  // Says what was found instead.

 private:
  std::string_view rest() const { return ended_ ? std::string_view{} : text_.substr(at_); }
  void consume(std::size_t bytes);
  void skip_blanks();

  const NkplSource& source_;
  std::string_view text_;
  std::size_t at_ = 0;
  std::size_t token_end_ = 0;
  bool ended_ = false;
};

}  // namespace nkprobe
