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

struct NkplExpression {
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
    kSetOperations,  // Each operand after the first is combined as its `joined_by` says.
    kSequence,
    kUnion,
    kForward,
    kBackward,
    kExists,
    kForall,
  };
  enum class SetOperation : std::uint8_t { kIntersection, kDifference, kXor };

  Kind kind = Kind::kNothing;
  std::size_t offset = 0;  // In bytes, from the start of the file.
  std::vector<NkplExpression> operands;
  std::size_t field = 0;          // An index into NkplSyntax::fields.
  std::vector<NkplValue> values;  // One value or name, or the two ends of a range.
  SetOperation joined_by = SetOperation::kIntersection;
};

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
  std::size_t line_of(std::size_t offset) const;

  std::string path_;
  std::string text_;
  std::vector<std::size_t> line_starts_;
};

struct NkplFile {
  NkplSource source;
  std::vector<NkplStatement> statements;
};

struct NkplSyntax {
  std::deque<NkplFile> files;       // The first is the program's own.
  std::vector<std::string> fields;  // In the order of first appearance.
  bool fields_are_fixed = false;    // Another field is then an error.
};

// Parses one file without following its imports, and adds its new fields to `syntax`.
std::vector<NkplStatement> parse_statements(const NkplSource& source, NkplSyntax& syntax);

}  // namespace nkprobe
