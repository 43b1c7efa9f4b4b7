// The syntax tree of an NKPL program. Internal to nkpl/.
#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "learner/nkpl/nkpl.hpp"

namespace nkprobe {

// A value, prefix or name as written.
struct NkplValue {
  Range range;
  std::string name;  // Empty for a literal.
  bool quoted = false;
};

// One step of a stack machine. It takes its operands off the stack, and leaves its result there.
struct NkplStep {
  enum class Kind : std::uint8_t {
    kNothing,
    kUnchanged,
    kDup,
    kName,
    kTest,
    kTestNot,
    kAssign,
    kRangeSum,
    kNot,
    kStar,
    kIntersection,
    kDifference,
    kXor,
    kSequence,
    kUnion,
    kForward,
    kBackward,
    kExists,
    kForall,
  };

  Kind kind = Kind::kNothing;
  std::size_t offset = 0;  // In bytes, from the start of the file.
  std::size_t operands = 0;
  std::size_t field = 0;          // An index into NkplSyntax::fields.
  std::vector<NkplValue> values;  // One value or name, or the two ends of a range.
};

// In postfix order, so that no depth of nesting needs recursion to run it or to free it.
using NkplExpression = std::vector<NkplStep>;

struct NkplStatement {
  enum class Kind : std::uint8_t {
    kBindValue,
    kBindExpression,
    kCheckEqual,
    kCheckUnequal,
    kImport,
    kPrint,
    kPrintValue,
    kGraphviz,
    kFor,
  };

  Kind kind = Kind::kPrint;
  std::size_t offset = 0;
  std::string text;  // The name that is bound, the path, or a check's own text.
  Range range;       // The value, or a loop's bounds.
  std::vector<NkplExpression> expressions;
  std::vector<NkplStatement> body;  // A loop's one statement.
  std::size_t file = 0;             // What an import runs: an index into NkplSyntax::files.
};

class NkplSource {
 public:
  NkplSource(std::string path, std::string text);

  const std::string& path() const { return path_; }
  const std::string& text() const { return text_; }
  std::string where(std::size_t offset) const;  // "file:line"
  [[noreturn]] void fail(std::size_t offset, const std::string& message) const;

 private:
  static constexpr std::size_t kBytesPerCount = 256;

  std::size_t line_of(std::size_t offset) const;

  std::string path_;
  std::string text_;
  std::vector<std::size_t> lines_before_;  // Each stretch of kBytesPerCount bytes.
};

struct NkplFile {
  NkplSource source;
  std::vector<NkplStatement> statements;
};

inline constexpr std::size_t kMaxLoopNesting = 500;  // Through imports too.

struct NkplSyntax {
  std::deque<NkplFile> files;       // The first is the program's own.
  std::vector<std::string> fields;  // In the order of first appearance.
  bool fields_are_fixed = false;    // Another field is then an error.
  std::size_t terms = 0;            // The statements and steps of all files.
};

// Parses one file without following its imports, and adds its new fields to `syntax`.
std::vector<NkplStatement> parse_statements(const NkplSource& source, NkplSyntax& syntax);

}  // namespace nkprobe
