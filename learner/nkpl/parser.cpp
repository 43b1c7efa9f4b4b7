// The parser. It keeps open parentheses in a list, so that their depth costs no stack.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "learner/nkpl/scanner.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMaxNesting = 100'000;
constexpr std::size_t kMaxTerms = 5'000'000;
constexpr std::size_t kMaxFields = 256;

class NkplParser {
 public:
  NkplParser(const NkplSource& source, NkplSyntax& syntax) : in_(source), syntax_(syntax) {}

  std::vector<NkplStatement> file() {
    std::vector<NkplStatement> statements;
    while (in_.next_statement()) statements.push_back(statement());
    return statements;
  }

 private:
  using Kind = NkplStep::Kind;
  using Does = NkplStatement::Kind;

  // An expression that is being read: the whole one, or one in parentheses.
  struct Group {
    std::size_t start = 0;
    std::size_t negations = 0;              // Those before its parenthesis.
    std::optional<NkplStep> prefix;         // As `forward`, which takes all of the rest.
    std::optional<NkplStep> set_operation;  // Waits for its second operand.
    std::size_t factors = 0;
    std::size_t terms = 0;
  };

  void count_term(std::size_t offset) {
    if (++syntax_.terms > kMaxTerms) {
      in_.fail(offset,
               fmt::format("a program may have at most {} statements, operands and operators",
                           kMaxTerms));
    }
  }

  void emit(NkplStep step) {
    count_term(step.offset);
    steps_.push_back(std::move(step));
  }

  NkplStatement statement() {
    const std::size_t start = in_.offset();
    count_term(start);
    const auto first = in_.word();
    if (!first) in_.expected("a statement");
    if (!in_.looking_at("==") && in_.accept({"="})) return binding(start, *first);
    if (first == "check") return check(start);
    if (first == "for") return loop(start);
    if (first == "import") return {Does::kImport, start, path()};
    if (first == "graphviz") return with_expression({Does::kGraphviz, start, path()});
    if (first == "print") {
      if (const auto value = in_.literal()) return {Does::kPrintValue, start, "", *value};
    } else if (first == "forward" || first == "backward") {
      in_.rewind(start);
    } else {
      in_.fail(start, fmt::format("'{}' starts no statement: expected 'NAME = ...', check, import, "
                                  "for, print, forward, backward or graphviz",
                                  *first));
    }
    return with_expression({Does::kPrint, start});
  }

  NkplStatement with_expression(NkplStatement statement) {
    statement.expressions.push_back(expression());
    return statement;
  }

  std::string path() {
    const auto text = in_.quoted();
    if (!text) in_.expected("a path in double quotes");
    return *text;
  }

  NkplStatement binding(std::size_t start, const std::string& name) {
    const std::size_t at = in_.offset();
    auto value = in_.literal();
    if (!value) return with_expression({Does::kBindExpression, start, name});
    if (in_.accept({".."})) value->hi = single_literal();
    if (value->lo > value->hi) in_.fail(at, "this range is reversed; put its lower end first");
    return {Does::kBindValue, start, name, *value};
  }

  NkplStatement check(std::size_t start) {
    NkplStatement result = with_expression({Does::kCheckEqual, start});
    if (in_.accept({"!==", "≢"})) {
      result.kind = Does::kCheckUnequal;
    } else if (!in_.accept({"==", "≡"})) {
      in_.expected("'==' or '!=='");
    }
    result.expressions.push_back(expression());
    result.text = in_.text_since(start);
    return result;
  }

  NkplStatement loop(std::size_t start) {
    const auto name = in_.word();
    if (!name) in_.expected("the name of the loop's variable");
    if (!in_.accept({"∈", "=", "in"})) in_.expected("'in'");
    NkplStatement result{Does::kFor, start, *name, bounds()};
    if (!in_.accept_word({"do"})) in_.expected("'do'");
    if (++loops_ > kMaxLoopNesting) {
      in_.fail(start, fmt::format("loops nest more than {} deep", kMaxLoopNesting));
    }
    result.body.push_back(statement());
    --loops_;
    return result;
  }

  Value single_literal() {
    const std::size_t at = in_.offset();
    const auto value = in_.literal();
    if (!value) in_.expected("a number");
    if (value->lo != value->hi) in_.fail(at, "expected one value, found a prefix");
    return value->lo;
  }

  Range bounds() {
    const Value lo = single_literal();
    if (!in_.accept({".."})) in_.expected("'..'");
    return {lo, single_literal()};
  }

  std::size_t field() {
    const std::size_t at = in_.offset();
    const auto name = in_.field();
    if (!name) in_.expected("a field");
    std::vector<std::string>& known = syntax_.fields;
    const auto found = std::find(known.begin(), known.end(), *name);
    if (found != known.end()) return static_cast<std::size_t>(found - known.begin());
    if (syntax_.fields_are_fixed) {
      in_.fail(at, fmt::format("the model has no field @{}; it has @{}", *name,
                               fmt::join(known, ", @")));
    }
    if (known.size() == kMaxFields) in_.fail(at, fmt::format("more than {} fields", kMaxFields));
    known.push_back(*name);
    return known.size() - 1;
  }

  NkplValue value() {
    if (const auto range = in_.literal()) return {*range};
    if (auto name = in_.word()) return {{}, std::move(*name)};
    if (auto name = in_.quoted()) return {{}, std::move(*name), true};
    in_.expected("a value");
  }

  NkplExpression expression() {
    std::vector<Group> groups{open_group(in_.offset(), 0)};
    for (bool wants_operand = true;;) {
      Group& group = groups.back();
      if (wants_operand && !(group.prefix && group.prefix->kind == Kind::kRangeSum)) {
        const std::size_t start = in_.offset();
        const std::size_t negations = repeats({"!", "¬"});
        if (in_.accept({"("})) {
          if (groups.size() > kMaxNesting) {
            in_.fail(start,
                     fmt::format("nested more than {} deep; bind parts to names", kMaxNesting));
          }
          groups.push_back(open_group(start, negations));
          continue;
        }
        emit(in_.looking_at("@") ? field_operation() : constant_or_name());
        wants_operand = finish_operand(group, start, negations);
        continue;
      }
      const Group closed = std::move(group);
      groups.pop_back();
      if (closed.prefix) emit(*closed.prefix);
      if (groups.empty()) return std::exchange(steps_, {});
      if (!in_.accept({")"})) in_.expected("an operator or ')'");
      wants_operand = finish_operand(groups.back(), closed.start, closed.negations);
    }
  }

  Group open_group(std::size_t start, std::size_t negations) {
    return {start, negations, prefix()};
  }

  std::optional<NkplStep> prefix() {
    const std::size_t start = in_.offset();
    if (in_.accept_word({"forward"})) return NkplStep{Kind::kForward, start, 1};
    if (in_.accept_word({"backward"})) return NkplStep{Kind::kBackward, start, 1};
    const std::string_view word = in_.peek_word();
    if (!in_.accept_word({"exists", "forall", "rangesum"})) return std::nullopt;
    if (!in_.looking_at("@")) {  // Words are not reserved, so this one is a name.
      in_.rewind(start);
      return std::nullopt;
    }
    if (word == "rangesum") return NkplStep{Kind::kRangeSum, start, 0, field(), {{bounds()}}};
    return NkplStep{word == "exists" ? Kind::kExists : Kind::kForall, start, 1, field()};
  }

  // Emits the operators that an operand completes, tightest first. Returns whether another follows.
  bool finish_operand(Group& group, std::size_t start, std::size_t negations) {
    if (negations > 0) emit({Kind::kNot, start, 1});
    if (negations > 0 && negations % 2 == 0) emit({Kind::kNot, start, 1});
    if (repeats({"*", "⋆"}) > 0) emit({Kind::kStar, start, 1});
    repeats({"?"});
    if (group.set_operation) emit(*group.set_operation);
    group.set_operation = set_operation();
    if (group.set_operation) return true;
    ++group.factors;
    if (in_.accept({";", "⋅", "∧"})) return true;
    if (group.factors > 1) emit({Kind::kSequence, group.start, group.factors});
    group.factors = 0;
    ++group.terms;
    if (in_.accept({"+", "∪", "|", "∨"})) return true;
    if (group.terms > 1) emit({Kind::kUnion, group.start, group.terms});
    return false;
  }

  std::optional<NkplStep> set_operation() {
    const std::size_t at = in_.offset();
    if (in_.accept({"∩"}) || in_.accept_word({"intersect"}))
      return NkplStep{Kind::kIntersection, at, 2};
    if (in_.accept({"-", "∖"})) return NkplStep{Kind::kDifference, at, 2};
    if (in_.accept({"^", "⊕"}) || in_.accept_word({"xor"})) return NkplStep{Kind::kXor, at, 2};
    return std::nullopt;
  }

  std::size_t repeats(std::initializer_list<std::string_view> symbols) {
    std::size_t count = 0;
    while (in_.accept(symbols)) ++count;
    return count;
  }

  NkplStep constant_or_name() {
    const std::size_t start = in_.offset();
    if (in_.accept({"∅", "⊥"}) || in_.accept_word({"drop"})) return {Kind::kNothing, start};
    if (in_.accept({"⊤"}) || in_.accept_word({"skip", "ε"})) return {Kind::kUnchanged, start};
    if (in_.accept_word({"dup", "δ"})) return {Kind::kDup, start};
    const auto name = in_.word();
    if (!name) in_.expected("an expression");
    const bool prefix_form = name == "forward" || name == "backward" || name == "exists" ||
                             name == "forall" || name == "rangesum";
    if (prefix_form && (in_.looking_at("@") || in_.looking_at("(") || !in_.peek_word().empty())) {
      in_.fail(start, fmt::format("as an operand, '{} ...' needs parentheses around it", *name));
    }
    return {Kind::kName, start, 0, 0, {{{}, *name}}};
  }

  NkplStep field_operation() {
    NkplStep result{Kind::kTest, in_.offset(), 0, field()};
    if (in_.accept({":=", "←"})) {
      result.kind = Kind::kAssign;
    } else if (in_.accept({"!=", "≠"})) {
      result.kind = Kind::kTestNot;
    } else if (!in_.accept({"="})) {
      in_.expected("'=', '!=' or ':='");
    }
    result.values.push_back(value());
    if (in_.accept({".."})) result.values.push_back(value());
    if (result.kind != Kind::kAssign) repeats({"?"});
    return result;
  }

  NkplScanner in_;
  NkplSyntax& syntax_;
  NkplExpression steps_;
  std::size_t loops_ = 0;
};

}  // namespace

std::vector<NkplStatement> parse_statements(const NkplSource& source, NkplSyntax& syntax) {
  return NkplParser(source, syntax).file();
}

}  // namespace nkprobe
