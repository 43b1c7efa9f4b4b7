#include "learner/nkpl/compiler.hpp"

#include <fmt/format.h>

namespace nkprobe {
namespace {

// About 2 GB. Some short programs have exponentially large SPPs.
constexpr std::size_t kMaxRuns = 20'000'000;

bool is_dup_free(const Automaton& a) {
  return a.states.size() == 1 && a.states[0].transitions.empty();
}

std::optional<Value> well_known_value(const std::string& name) {
  static const std::map<std::string, Value> kValues{
      {"none", -1}, {"icmp", 1}, {"tcp", 6}, {"udp", 17}, {"icmpv6", 58}};
  const auto found = kValues.find(name);
  return found == kValues.end() ? std::nullopt : std::optional(found->second);
}

}  // namespace

Automaton NkplCompiler::compile(const NkplExpression& expression) const {
  try {
    Automaton result = compile_node(expression);
    if (spps.live_runs() > kMaxRuns) {
      source.fail(expression.offset, "this expression needs too much memory");
    }
    return result;
  } catch (const TooManyStates& error) {
    source.fail(expression.offset, error.what());
  }
}

Automaton NkplCompiler::compile_node(const NkplExpression& expression) const {
  using Kind = NkplExpression::Kind;
  switch (expression.kind) {
    case Kind::kNothing:
      return {};
    case Kind::kUnchanged:
      return automaton_of(kSkip);
    case Kind::kDup:
      return dup_automaton();
    case Kind::kName:
      return named(expression);
    case Kind::kRangeSum:
      if (host.on_values) host.on_values(field_ids[expression.field], expression.values[0].range);
      return automaton_of(
          spps.test(field_ids[expression.field], ValueSet(expression.values[0].range)));
    case Kind::kNot:
      return automaton_of(spps.negate(test_operand(expression)));
    case Kind::kStar:
      return star(spps, compile(expression.operands[0]));
    case Kind::kSetOperations:
      return set_operations(expression);
    case Kind::kSequence:
    case Kind::kUnion:
      return fold(expression.kind, expression.operands);
    case Kind::kForward:
      return automaton_of(output_packets(spps, compile(expression.operands[0])));
    case Kind::kBackward:
      return automaton_of(live_packets(spps, compile(expression.operands[0]))[0]);
    case Kind::kExists:
      return automaton_of(spps.exists(field_ids[expression.field], test_operand(expression)));
    case Kind::kForall:
      return automaton_of(spps.negate(
          spps.exists(field_ids[expression.field], spps.negate(test_operand(expression)))));
    default:
      return automaton_of(field_operation(expression));
  }
}

Automaton NkplCompiler::named(const NkplExpression& expression) const {
  const std::string& name = expression.values[0].name;
  const auto found = environment.find(name);
  if (found == environment.end()) {
    const bool from_model = name == "model" || name == "scope";
    source.fail(expression.offset,
                fmt::format("'{}' is not bound{}", name, from_model ? "; --model binds it" : ""));
  }
  if (host.on_name) host.on_name(name);
  if (const auto* automaton = std::get_if<Automaton>(&found->second)) return *automaton;
  source.fail(expression.offset, fmt::format("'{}' is a value, not an expression", name));
}

Range NkplCompiler::resolve(const NkplExpression& expression, const NkplValue& value) const {
  if (value.name.empty()) return value.range;
  const auto bound = value.quoted ? environment.end() : environment.find(value.name);
  if (bound != environment.end()) {
    if (const auto* range = std::get_if<Range>(&bound->second)) return *range;
  }
  std::optional<Value> known;
  if (host.value_named) known = host.value_named(field_ids[expression.field], value.name);
  if (!known) known = well_known_value(value.name);
  if (known) return {*known, *known};
  const auto* cause = bound != environment.end() ? "is an expression, not a value"
                                                 : "is not bound, and names no value of this field";
  source.fail(expression.offset, fmt::format("'{}' {}", value.name, cause));
}

Spp NkplCompiler::field_operation(const NkplExpression& expression) const {
  const FieldId field = field_ids[expression.field];
  Range range = resolve(expression, expression.values[0]);
  if (expression.values.size() > 1) range.hi = resolve(expression, expression.values[1]).hi;
  if (range.lo > range.hi) {
    source.fail(expression.offset, "this range is reversed; put its lower end first");
  }
  if (host.on_values) host.on_values(field, range);
  if (expression.kind == NkplExpression::Kind::kAssign) {
    if (range.lo != range.hi) source.fail(expression.offset, "an assignment takes one value");
    return spps.assign(field, range.lo);
  }
  const Spp test = spps.test(field, ValueSet(range));
  return expression.kind == NkplExpression::Kind::kTest ? test : spps.negate(test);
}

Spp NkplCompiler::test_operand(const NkplExpression& expression) const {
  const Automaton operand = compile(expression.operands[0]);
  if (!is_dup_free(operand) || !spps.is_test(operand.states[0].observation)) {
    source.fail(expression.offset,
                "negation, exists and forall take a test, but this operand assigns or has a dup");
  }
  return operand.states[0].observation;
}

// Halving keeps a long chain at n log n, where folding from one end would be quadratic.
Automaton NkplCompiler::fold(NkplExpression::Kind kind,
                             std::span<const NkplExpression> operands) const {
  if (operands.size() == 1) return compile(operands[0]);
  Automaton left = fold(kind, operands.first(operands.size() / 2));
  const Automaton right = fold(kind, operands.subspan(operands.size() / 2));
  const bool sum = kind == NkplExpression::Kind::kUnion;
  if (!is_dup_free(left) || !is_dup_free(right)) {
    return sum ? unite(spps, left, right) : sequence(spps, left, right);
  }
  Spp& relation = left.states[0].observation;
  const Spp other = right.states[0].observation;
  relation = sum ? spps.unite(relation, other) : spps.sequence(relation, other);
  return left;
}

Automaton NkplCompiler::set_operations(const NkplExpression& expression) const {
  Automaton result = compile(expression.operands[0]);
  for (const NkplExpression& operand : std::span(expression.operands).subspan(1)) {
    if (operand.joined_by == NkplExpression::SetOperation::kIntersection) {
      result = intersect(spps, result, compile(operand));
    } else if (operand.joined_by == NkplExpression::SetOperation::kDifference) {
      result = subtract(spps, result, compile(operand));
    } else {
      result = exclusive_or(spps, result, compile(operand));
    }
  }
  return result;
}

}  // namespace nkprobe
