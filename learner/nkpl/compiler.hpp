// Compiling NKPL expressions to automata. Internal to nkpl/.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <span>
#include <variant>

#include "learner/nkpl/syntax.hpp"

namespace nkprobe {

// Values and expressions share one namespace.
using NkplEnvironment = absl::flat_hash_map<std::string, std::variant<Range, Automaton>>;

// A view of a running program, from one of its files. All that it is given must outlive it.
struct NkplCompiler {
  SppManager& spps;
  const NkplSource& source;
  const NkplEnvironment& environment;
  const NkplHost& host;
  const std::vector<FieldId>& field_ids;  // For each of NkplSyntax::fields.

  Automaton compile(const NkplExpression& expression) const;  // Throws NkplError.

 private:
  Automaton compile_node(const NkplExpression& expression) const;
  Automaton named(const NkplExpression& expression) const;
  Range resolve(const NkplExpression& expression, const NkplValue& value) const;
  Spp field_operation(const NkplExpression& expression) const;
  Spp test_operand(const NkplExpression& expression) const;
  Automaton fold(NkplExpression::Kind kind, std::span<const NkplExpression> operands) const;
  Automaton set_operations(const NkplExpression& expression) const;
};

}  // namespace nkprobe
