// NKPL, the text form of NetKAT: reading programs and running them. docs/nkpl.md has the language.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "learner/netkat/automaton.hpp"

namespace nkprobe {

// A mistake in a program, or a limit that it exceeds. The message starts "file:line:column: ".
class NkplError : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Gives a file's text as UTF-8, or throws a std::runtime_error that says why it cannot.
using NkplReader = std::function<std::string(const std::string& path)>;

// The result of one `check`.
struct NkplCheck {
  std::string where;  // "file:line"
  std::string text;   // The statement on one line, with the values of any loop variables.
  bool holds = false;
  // For a failed `==`, the least trace that only one side has.
  std::optional<GuardedString> counterexample;
  bool on_left = false;
  Automaton left;  // The two sides.
  Automaton right;
};

using NkplBindings = std::map<std::string, Automaton, std::less<>>;

// What surrounds a running program. A statement whose callback is empty is skipped.
struct NkplHost {
  NkplBindings bindings;  // Bound before the first statement.
  // The value of a quoted name, or of one that the program has not bound to a value.
  std::function<std::optional<Value>(FieldId, const std::string&)> value_named;
  std::function<void(const NkplCheck&)> on_check;
  std::function<void(const Automaton&)> on_print;
  std::function<void(Range)> on_print_value;
  std::function<void(const std::string& folder, const Automaton&)> on_graphviz;
  // Told of each use of a bound expression, and of the values in each test and assignment.
  std::function<void(const std::string&)> on_name;
  std::function<void(FieldId, Range)> on_values;
};

struct NkplResult {
  NkplBindings bindings;   // Expressions only. One without dup has a single state.
  std::string last_bound;  // The expression bound last; empty if there is none.
};

struct NkplSyntax;

// A parsed file with all that it imports. Parsing takes linear time.
class NkplProgram {
 public:
  // With `fields`, the program may use only those, and they keep their order. Otherwise the order
  // is sw, the destination, pt, then the rest as they first appear. Throws NkplError, or whatever
  // `read` throws for `path` itself.
  NkplProgram(const std::string& path, const NkplReader& read,
              std::optional<std::vector<std::string>> fields = std::nullopt);

  const std::vector<std::string>& fields() const { return fields_; }  // By FieldId.

  // Runs every statement; a failed check does not stop it. Older handles stay valid, but those
  // made during a callback last only until it returns. Throws NkplError.
  NkplResult run(SppManager& spps, const NkplHost& host = {}) const;

 private:
  std::shared_ptr<const NkplSyntax> syntax_;
  std::vector<std::string> fields_;
};

}  // namespace nkprobe
