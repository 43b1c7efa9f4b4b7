// NetKAT's meaning, computed slowly and obviously, to test the symbolic code against.
#pragma once

#include <random>
#include <set>
#include <string>

#include "learner/netkat/automaton.hpp"

namespace nkprobe {

struct Term {
  enum class Kind : std::uint8_t {
    kTest,
    kTestNot,
    kAssign,
    kDup,
    kStar,
    kUnion,
    kSequence,
    kIntersection,
    kDifference,
    kXor,
  };

  Kind kind = Kind::kDup;
  std::vector<Term> operands;
  FieldId field = 0;
  Range values;  // An assignment sets `lo`.
};

// What random terms are made of. They mention only the values from 0 to values - 1.
struct TermShape {
  FieldId fields = 2;
  int values = 3;
  int size = 10;  // About this many tests, assignments and dups.
  bool dup = true;
  bool set_operations = true;  // Intersection, difference and xor.
  bool ranges = true;
};

Term random_term(std::mt19937_64& random, const TermShape& shape);

// Every packet with values from -1 to shape.values, so both sides of every test are among them.
std::vector<Packet> all_packets(const TermShape& shape);

// The term's strings that start with `input` and have at most `max_dups` dups. Exponential.
std::set<GuardedString> reference_strings(const Term& term, const Packet& input,
                                          std::size_t max_dups);
// The same for an automaton, by following its transitions.
std::set<GuardedString> reference_strings(const SppManager& spps, const Automaton& a,
                                          const Packet& input, std::size_t max_dups);

Automaton compile_term(SppManager& spps, const Term& term);
std::string term_text(const Term& term);  // As NKPL, with the fields @f0, @f1 and so on.

}  // namespace nkprobe
