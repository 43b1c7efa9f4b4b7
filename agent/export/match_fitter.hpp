// Matches that hold some packets, avoid others, and are short to write.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "agent/model/match.hpp"
#include "agent/model/schema.hpp"

namespace nkprobe {

// What a reader pays for a rule: a little for the line, and one for each prefix, range or value.
std::size_t reading_cost(const Schema& schema, const Match& match);

// Makes no nodes, so it can be asked often. Each question costs one walk of the test.
class MatchFitter {
 public:
  MatchFitter(const SppManager& spps, const Schema& schema, Spp care);

  const std::vector<FieldId>& fields() const { return fields_; }  // Those that vary in `care`.
  std::size_t steps() const { return steps_; }                    // The runs walked so far.

  Match hull(
      Spp packets);  // The least match that holds some packets, with a condition on each field.
  bool meets(Spp test, const Match& match);
  // The values that the condition can be widened to without meeting `forbidden`.
  ValueSet free_values(Spp forbidden, const Match& match, FieldId field);
  // A short match that holds `own` and no packet of `forbidden`, if any match does.
  std::optional<Match> fit(Spp own, Spp forbidden);

  // How much the match reads as "all but these", which an exception says better. Often 0.
  std::size_t raggedness(const Match& match) const;

 private:
  bool is_new(Spp node);  // To this walk.
  bool reaches(Spp node, const Match& match);
  ValueSet simplest(FieldId field, const ValueSet& least, const ValueSet& most) const;

  const SppManager& spps_;
  const Schema& schema_;
  std::vector<ValueSet> domains_;
  std::vector<FieldId> fields_;
  std::size_t steps_ = 0;
  struct Visit {
    std::uint32_t walk = 0;
    bool reached = false;
  };
  std::vector<Visit> visits_;  // By node.
  std::uint32_t walk_ = 0;
};

}  // namespace nkprobe
