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
  // `core` inside layers, each of which makes `beside + before;x` of the x that it holds. A chain
  // of if and else is kept so, and worked out by halving: from the inside out it is quadratic.
  struct Layer {
    Spp beside = kDrop;
    Spp before = kSkip;
  };
  struct Operand {
    Automaton core;
    std::vector<Layer> layers;  // The innermost first. Only around a core without dup.
  };

  Operand run(const NkplStep& step, std::span<Operand> operands) const;
  Automaton evaluate(const NkplStep& step, std::span<Operand> operands) const;
  Automaton worked_out(Operand& operand) const;
  Layer joined(std::span<const Layer> layers) const;
  Automaton named(const NkplStep& step) const;
  Range resolve(const NkplStep& step, const NkplValue& value) const;
  Spp field_operation(const NkplStep& step) const;
  Spp as_test(const NkplStep& step, const Automaton& operand) const;
  Automaton fold(NkplStep::Kind kind, std::span<Operand> operands) const;
};

}  // namespace nkprobe
