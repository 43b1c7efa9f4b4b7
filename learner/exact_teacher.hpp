// A teacher that holds the target.
#pragma once

#include "learner/teacher.hpp"

namespace nkprobe {

// Answers symbolically from an automaton. A batch of counterexamples holds the lowest strings of
// the different places where the hypothesis is wrong.
class ExactTeacher : public Teacher {
 public:
  ExactTeacher(SppManager& spps, const Automaton& target, std::vector<Field> fields,
               Spp scope = kSkip);

  std::vector<Field> fields() const override { return fields_; }
  Spp scope() const override { return scope_; }
  std::vector<bool> membership(std::span<const GuardedString> words) override;
  std::vector<GuardedString> equivalence(const Automaton& hypothesis, std::size_t limit) override;
  std::vector<Spp> held() const override;

 private:
  std::vector<GuardedString> batch_of_faults(const Automaton& hypothesis, std::size_t limit);
  std::optional<GuardedString> single_fault(const Automaton& hypothesis);

  SppManager& spps_;
  Automaton target_;
  std::vector<Field> fields_;
  Spp scope_;
  std::vector<ValueSet> familiar_;  // By field, once a single counterexample has been asked for.
  int new_values_ = 0;
};

}  // namespace nkprobe
