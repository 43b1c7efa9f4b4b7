#include "learner/netkat/reference.hpp"

#include <fmt/format.h>

#include <array>
#include <map>

namespace nkprobe {
namespace {

using Strings = std::set<GuardedString>;
using TermKind = Term::Kind;

// The standard distributions differ between libraries, and seeds must not.
int draw_below(std::mt19937_64& random, int bound) {
  return static_cast<int>(random() % static_cast<std::uint64_t>(bound));
}

Term random_leaf(std::mt19937_64& random, const TermShape& shape) {
  constexpr std::array kKinds{TermKind::kTest,   TermKind::kTest,   TermKind::kTestNot,
                              TermKind::kAssign, TermKind::kAssign, TermKind::kDup,
                              TermKind::kDup};
  Term leaf{kKinds.at(draw_below(random, shape.dup ? 7 : 5))};
  leaf.field = static_cast<FieldId>(draw_below(random, static_cast<int>(shape.fields)));
  const int lo = draw_below(random, shape.values);
  leaf.values = {lo, shape.ranges ? lo + draw_below(random, shape.values - lo) : lo};
  return leaf;
}

// Each string of `heads` joined to the strings of `next` that start where it ends.
Strings joined_strings(const Strings& heads, const Term& next, std::size_t max_dups) {
  Strings result;
  for (const GuardedString& head : heads) {
    const std::size_t dups_left = max_dups - (head.size() - 2);
    for (const GuardedString& tail : reference_strings(next, head.back(), dups_left)) {
      GuardedString both(head.begin(), head.end() - 1);
      both.insert(both.end(), tail.begin() + 1, tail.end());
      result.insert(std::move(both));
    }
  }
  return result;
}

Strings iterated_strings(const Term& body, const Packet& input, std::size_t max_dups) {
  Strings all{GuardedString{input, input}};
  for (Strings fresh = all; !fresh.empty();) {
    fresh = joined_strings(fresh, body, max_dups);
    std::erase_if(fresh, [&](const GuardedString& word) { return !all.insert(word).second; });
  }
  return all;
}

Strings combined_strings(TermKind kind, const Strings& left, const Strings& right) {
  Strings result = left;
  result.insert(right.begin(), right.end());
  std::erase_if(result, [&](const GuardedString& word) {
    const bool both = left.contains(word) && right.contains(word);
    if (kind == TermKind::kIntersection) return !both;
    if (kind == TermKind::kDifference) return right.contains(word);
    return kind == TermKind::kXor && both;
  });
  return result;
}

void add_strings_from(const SppManager& spps, const Automaton& a, StateId id,
                      const GuardedString& start, std::size_t dups_left, Strings& strings) {
  const auto extensions = [&](Spp relation) {
    std::vector<Packet> outputs;
    spps.apply(relation, start.back(), outputs);
    std::vector<GuardedString> words(outputs.size(), start);
    for (std::size_t i = 0; i < outputs.size(); ++i) words[i].push_back(outputs[i]);
    return words;
  };
  for (const GuardedString& word : extensions(a.states[id].observation)) strings.insert(word);
  if (dups_left == 0) return;
  for (const Transition& edge : a.states[id].transitions) {
    for (const GuardedString& word : extensions(edge.label)) {
      add_strings_from(spps, a, edge.target, word, dups_left - 1, strings);
    }
  }
}

}  // namespace

Term random_term(std::mt19937_64& random, const TermShape& shape) {
  if (shape.size <= 1) return random_leaf(random, shape);
  constexpr std::array kKinds{TermKind::kStar,       TermKind::kUnion,    TermKind::kUnion,
                              TermKind::kUnion,      TermKind::kSequence, TermKind::kSequence,
                              TermKind::kSequence,   TermKind::kSequence, TermKind::kIntersection,
                              TermKind::kDifference, TermKind::kXor};
  Term term{kKinds.at(draw_below(random, shape.set_operations ? 11 : 8))};
  TermShape part = shape;
  part.size =
      term.kind == TermKind::kStar ? shape.size - 1 : 1 + draw_below(random, shape.size - 1);
  term.operands.push_back(random_term(random, part));
  part.size = shape.size - part.size;
  if (term.kind != TermKind::kStar) term.operands.push_back(random_term(random, part));
  return term;
}

std::vector<Packet> all_packets(const TermShape& shape) {
  std::vector<Packet> packets(1);
  for (FieldId field = 0; field < shape.fields; ++field) {
    std::vector<Packet> longer;
    for (const Packet& start : packets) {
      for (int value = -1; value <= shape.values; ++value) {
        longer.emplace_back(start).push_back(value);
      }
    }
    packets = std::move(longer);
  }
  return packets;
}

Strings reference_strings(const Term& term, const Packet& input, std::size_t max_dups) {
  const auto of_operand = [&](std::size_t index) {
    return reference_strings(term.operands[index], input, max_dups);
  };
  Packet output = input;
  switch (term.kind) {
    case TermKind::kTest:
    case TermKind::kTestNot:
      if (term.values.contains(input[term.field]) != (term.kind == TermKind::kTest)) return {};
      return {GuardedString{input, output}};
    case TermKind::kAssign:
      output[term.field] = term.values.lo;
      return {GuardedString{input, output}};
    case TermKind::kDup:
      return max_dups == 0 ? Strings{} : Strings{GuardedString{input, input, input}};
    case TermKind::kStar:
      return iterated_strings(term.operands[0], input, max_dups);
    case TermKind::kSequence:
      return joined_strings(of_operand(0), term.operands[1], max_dups);
    default:
      return combined_strings(term.kind, of_operand(0), of_operand(1));
  }
}

Strings reference_strings(const SppManager& spps, const Automaton& a, const Packet& input,
                          std::size_t max_dups) {
  Strings strings;
  add_strings_from(spps, a, 0, GuardedString{input}, max_dups, strings);
  return strings;
}

Automaton compile_term(SppManager& spps, const Term& term) {
  std::vector<Automaton> parts;
  parts.reserve(term.operands.size());
  for (const Term& operand : term.operands) parts.push_back(compile_term(spps, operand));
  switch (term.kind) {
    case TermKind::kTest:
      return automaton_of(spps.test(term.field, ValueSet(term.values)));
    case TermKind::kTestNot:
      return automaton_of(spps.test(term.field, ValueSet(term.values).complement()));
    case TermKind::kAssign:
      return automaton_of(spps.assign(term.field, term.values.lo));
    case TermKind::kDup:
      return dup_automaton();
    case TermKind::kStar:
      return star(spps, parts[0]);
    case TermKind::kUnion:
      return unite(spps, parts[0], parts[1]);
    case TermKind::kSequence:
      return sequence(spps, parts[0], parts[1]);
    case TermKind::kIntersection:
      return intersect(spps, parts[0], parts[1]);
    case TermKind::kDifference:
      return subtract(spps, parts[0], parts[1]);
    default:
      return exclusive_or(spps, parts[0], parts[1]);
  }
}

std::string term_text(const Term& term) {
  static const std::map<TermKind, std::string> kSymbols{
      {TermKind::kTest, "="},       {TermKind::kTestNot, "!="},
      {TermKind::kUnion, "+"},      {TermKind::kSequence, ";"},
      {TermKind::kDifference, "-"}, {TermKind::kIntersection, "intersect"},
      {TermKind::kXor, "^"}};
  if (term.kind == TermKind::kDup) return "dup";
  if (term.kind == TermKind::kAssign) return fmt::format("@f{}:={}", term.field, term.values.lo);
  if (term.kind == TermKind::kStar) return fmt::format("({})*", term_text(term.operands[0]));
  const std::string& symbol = kSymbols.at(term.kind);
  if (term.operands.empty()) {
    return fmt::format("@f{}{}{}..{}", term.field, symbol, term.values.lo, term.values.hi);
  }
  return fmt::format("({} {} {})", term_text(term.operands[0]), symbol,
                     term_text(term.operands[1]));
}

}  // namespace nkprobe
