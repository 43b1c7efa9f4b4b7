#include "learner/nkpl/compiler.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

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
  std::vector<Operand> stack;
  for (const NkplStep& step : expression) {
    const SppManager::Limit limit(spps, kMaxRuns, [&] {
      source.fail(step.offset,
                  fmt::format("this expression needs too much memory: over {} ranges in its SPPs",
                              kMaxRuns));
    });
    try {
      Operand result = run(step, std::span(stack).last(step.operands));
      stack.resize(stack.size() - step.operands);
      stack.push_back(std::move(result));
    } catch (const TooManyStates& error) {
      source.fail(step.offset, error.what());
    }
  }
  return worked_out(stack.back());
}

NkplCompiler::Operand NkplCompiler::run(const NkplStep& step, std::span<Operand> operands) const {
  const bool sum = step.kind == NkplStep::Kind::kUnion;
  const auto is_plain = [](const Operand& it) { return is_dup_free(it.core); };
  const auto is_test = [&](const Operand& it) {
    return spps.is_test(it.core.states[0].observation) &&
           std::ranges::all_of(it.layers,
                               [&](const Layer& layer) { return spps.is_test(layer.beside); });
  };
  const bool guards = step.kind == NkplStep::Kind::kSequence &&
                      std::ranges::all_of(operands.first(operands.size() - 1), is_test);
  if (!(sum || guards) || !std::ranges::all_of(operands, is_plain))
    return {evaluate(step, operands)};
  const auto depth = [](const Operand& it) { return it.layers.size(); };
  if (sum) std::swap(*std::ranges::max_element(operands, {}, depth), operands.back());
  const Spp rest = fold(step.kind, operands.first(operands.size() - 1)).states[0].observation;
  operands.back().layers.push_back(sum ? Layer{rest, kSkip} : Layer{kDrop, rest});
  return std::move(operands.back());
}

NkplCompiler::Layer NkplCompiler::joined(std::span<const Layer> layers) const {
  if (layers.size() == 1) return layers[0];
  const Layer inner = joined(layers.first(layers.size() / 2));
  const Layer outer = joined(layers.subspan(layers.size() / 2));
  return {spps.unite(outer.beside, spps.sequence(outer.before, inner.beside)),
          spps.sequence(outer.before, inner.before)};
}

Automaton NkplCompiler::worked_out(Operand& operand) const {
  if (operand.layers.empty()) return std::move(operand.core);
  const auto [beside, before] = joined(operand.layers);
  return automaton_of(
      spps.unite(beside, spps.sequence(before, operand.core.states[0].observation)));
}

Automaton NkplCompiler::evaluate(const NkplStep& step, std::span<Operand> operands) const {
  using Kind = NkplStep::Kind;
  if (step.kind == Kind::kSequence || step.kind == Kind::kUnion) return fold(step.kind, operands);
  std::vector<Automaton> given;
  given.reserve(operands.size());
  for (Operand& operand : operands) given.push_back(worked_out(operand));
  switch (step.kind) {
    case Kind::kNothing:
      return {};
    case Kind::kUnchanged:
      return automaton_of(kSkip);
    case Kind::kDup:
      return dup_automaton();
    case Kind::kName:
      return named(step);
    case Kind::kRangeSum:
      if (host.on_values) host.on_values(field_ids[step.field], step.values[0].range);
      return automaton_of(spps.test(field_ids[step.field], ValueSet(step.values[0].range)));
    case Kind::kNot:
      return automaton_of(spps.negate(as_test(step, given[0])));
    case Kind::kStar:
      return star(spps, given[0]);
    case Kind::kIntersection:
      return intersect(spps, given[0], given[1]);
    case Kind::kDifference:
      return subtract(spps, given[0], given[1]);
    case Kind::kXor:
      return exclusive_or(spps, given[0], given[1]);
    case Kind::kForward:
      return automaton_of(output_packets(spps, given[0]));
    case Kind::kBackward:
      return automaton_of(live_packets(spps, given[0])[0]);
    case Kind::kExists:
      return automaton_of(spps.exists(field_ids[step.field], as_test(step, given[0])));
    case Kind::kForall:
      return automaton_of(
          spps.negate(spps.exists(field_ids[step.field], spps.negate(as_test(step, given[0])))));
    default:
      return automaton_of(field_operation(step));
  }
}

Automaton NkplCompiler::named(const NkplStep& step) const {
  const std::string& name = step.values[0].name;
  const auto found = environment.find(name);
  if (found == environment.end()) {
    const bool from_model = name == "model" || name == "scope";
    source.fail(step.offset,
                fmt::format("'{}' is not bound{}", name, from_model ? "; --model binds it" : ""));
  }
  if (host.on_name) host.on_name(name);
  if (const auto* automaton = std::get_if<Automaton>(&found->second)) return *automaton;
  source.fail(step.offset, fmt::format("'{}' is a value, not an expression", name));
}

Range NkplCompiler::resolve(const NkplStep& step, const NkplValue& value) const {
  if (value.name.empty()) return value.range;
  const auto bound = value.quoted ? environment.end() : environment.find(value.name);
  if (bound != environment.end()) {
    if (const auto* range = std::get_if<Range>(&bound->second)) return *range;
  }
  std::optional<Value> known;
  if (host.value_named) known = host.value_named(field_ids[step.field], value.name);
  if (!known) known = well_known_value(value.name);
  if (known) return {*known, *known};
  const auto* cause = bound != environment.end() ? "is an expression, not a value"
                                                 : "is not bound, and names no value of this field";
  source.fail(step.offset, fmt::format("'{}' {}", value.name, cause));
}

Spp NkplCompiler::field_operation(const NkplStep& step) const {
  const FieldId field = field_ids[step.field];
  Range range = resolve(step, step.values[0]);
  if (step.values.size() > 1) range.hi = resolve(step, step.values[1]).hi;
  if (range.lo > range.hi) {
    source.fail(step.offset, "this range is reversed; put its lower end first");
  }
  if (host.on_values) host.on_values(field, range);
  if (step.kind == NkplStep::Kind::kAssign) {
    if (range.lo != range.hi) source.fail(step.offset, "an assignment takes one value");
    return spps.assign(field, range.lo);
  }
  const Spp test = spps.test(field, ValueSet(range));
  return step.kind == NkplStep::Kind::kTest ? test : spps.negate(test);
}

Spp NkplCompiler::as_test(const NkplStep& step, const Automaton& operand) const {
  if (!is_dup_free(operand) || !spps.is_test(operand.states[0].observation)) {
    source.fail(step.offset,
                "negation, exists and forall take a test, but this operand assigns or has a dup");
  }
  return operand.states[0].observation;
}

// Halving keeps a long chain at n log n, where folding from one end would be quadratic.
Automaton NkplCompiler::fold(NkplStep::Kind kind, std::span<Operand> operands) const {
  if (operands.size() == 1) return worked_out(operands[0]);
  Automaton left = fold(kind, operands.first(operands.size() / 2));
  const Automaton right = fold(kind, operands.subspan(operands.size() / 2));
  const bool sum = kind == NkplStep::Kind::kUnion;
  if (!is_dup_free(left) || !is_dup_free(right)) {
    return sum ? unite(spps, left, right) : sequence(spps, left, right);
  }
  Spp& relation = left.states[0].observation;
  const Spp other = right.states[0].observation;
  relation = sum ? spps.unite(relation, other) : spps.sequence(relation, other);
  return left;
}

}  // namespace nkprobe
