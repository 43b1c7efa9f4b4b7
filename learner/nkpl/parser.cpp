// A recursive-descent parser. Chains of operators become one node, so only parentheses nest.
#include <fmt/format.h>

#include <algorithm>

#include "learner/nkpl/scanner.hpp"

namespace nkprobe {
namespace {

constexpr int kMaxNesting = 500;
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
  using Expression = NkplExpression;
  using Kind = NkplExpression::Kind;
  using Does = NkplStatement::Kind;

  static Expression wrap(Kind kind, std::size_t offset, Expression operand) {
    Expression result{kind, offset};
    result.operands.push_back(std::move(operand));
    return result;
  }

  void descend(std::size_t offset) {
    if (++depth_ > kMaxNesting) {
      in_.fail(offset, fmt::format("nested more than {} deep; bind parts to names", kMaxNesting));
    }
  }

  NkplStatement statement() {
    const std::size_t start = in_.offset();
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
    descend(start);
    result.body.push_back(statement());
    --depth_;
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

  Expression expression() {
    const std::size_t start = in_.offset();
    if (in_.accept_word({"forward"})) return wrap(Kind::kForward, start, sum());
    if (in_.accept_word({"backward"})) return wrap(Kind::kBackward, start, sum());
    const std::string_view word = in_.peek_word();
    if (!in_.accept_word({"exists", "forall", "rangesum"})) return sum();
    if (!in_.looking_at("@")) {  // Words are not reserved, so this one is a name.
      in_.rewind(start);
      return sum();
    }
    Expression result{Kind::kRangeSum, start, {}, field()};
    if (word == "rangesum") {
      result.values.push_back({bounds()});
    } else {
      result.kind = word == "exists" ? Kind::kExists : Kind::kForall;
      result.operands.push_back(sum());
    }
    return result;
  }

  Expression chain(Kind kind, std::initializer_list<std::string_view> symbols,
                   Expression (NkplParser::*operand)()) {
    const std::size_t start = in_.offset();
    Expression first = (this->*operand)();
    if (!in_.accept(symbols)) return first;
    Expression result = wrap(kind, start, std::move(first));
    do {
      result.operands.push_back((this->*operand)());
    } while (in_.accept(symbols));
    return result;
  }

  Expression sum() { return chain(Kind::kUnion, {"+", "∪", "|", "∨"}, &NkplParser::product); }

  Expression product() {
    return chain(Kind::kSequence, {";", "⋅", "∧"}, &NkplParser::set_operations);
  }

  std::optional<Expression::SetOperation> set_operation() {
    if (in_.accept({"∩"}) || in_.accept_word({"intersect"})) {
      return Expression::SetOperation::kIntersection;
    }
    if (in_.accept({"-", "∖"})) return Expression::SetOperation::kDifference;
    if (in_.accept({"^", "⊕"}) || in_.accept_word({"xor"})) return Expression::SetOperation::kXor;
    return std::nullopt;
  }

  Expression set_operations() {
    const std::size_t start = in_.offset();
    Expression first = unary();
    auto operation = set_operation();
    if (!operation) return first;
    Expression result = wrap(Kind::kSetOperations, start, std::move(first));
    for (; operation; operation = set_operation()) {
      result.operands.push_back(unary());
      result.operands.back().joined_by = *operation;
    }
    return result;
  }

  std::size_t repeats(std::initializer_list<std::string_view> symbols) {
    std::size_t count = 0;
    while (in_.accept(symbols)) ++count;
    return count;
  }

  Expression unary() {
    const std::size_t start = in_.offset();
    const std::size_t negations = repeats({"!", "¬"});
    Expression result = atom();
    if (negations > 0) result = wrap(Kind::kNot, start, std::move(result));
    if (negations > 0 && negations % 2 == 0) result = wrap(Kind::kNot, start, std::move(result));
    if (repeats({"*", "⋆"}) > 0) result = wrap(Kind::kStar, start, std::move(result));
    repeats({"?"});
    return result;
  }

  Expression atom() {
    const std::size_t start = in_.offset();
    if (in_.looking_at("@")) return field_operation();
    if (!in_.accept({"("})) return constant_or_name();
    descend(start);
    Expression inner = expression();
    --depth_;
    if (!in_.accept({")"})) in_.expected("an operator or ')'");
    return inner;
  }

  Expression constant_or_name() {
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
    return {Kind::kName, start, {}, 0, {{{}, *name}}};
  }

  Expression field_operation() {
    Expression result{Kind::kTest, in_.offset(), {}, field()};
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
  int depth_ = 0;
};

}  // namespace

std::vector<NkplStatement> parse_statements(const NkplSource& source, NkplSyntax& syntax) {
  return NkplParser(source, syntax).file();
}

}  // namespace nkprobe
