// How often the wire loses a packet, counted on those that the target is known to pass on.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <span>
#include <utility>

#include "agent/live/membership/trial_summary.hpp"

namespace nkprobe {

// Every trial of a packet that was ever seen again is a control: it shows loss if it fell short.
class LossEstimate {
 public:
  struct Count {
    double lost = 0;
    double tried = 0;
    double rate() const { return tried > 0 ? lost / tried : 0; }
  };

  explicit LossEstimate(const Schema& schema)
      : switch_field_(schema.field_named("sw")), port_field_(schema.field_named("pt")) {}

  // Takes all the trials of one packet, with their summary.
  void add(const OutcomeTable& outcomes, const TrialSummary& summary,
           std::span<const OutcomeId> trials);

  // Over whole paths.
  const Count& total() const { return paths_.all; }
  // A rate that hardly any one path exceeds, or any one step from a hop to the next.
  double worst_path() const { return paths_.worst(); }
  double worst_step() const { return steps_.worst(); }

 private:
  template <typename Key>
  struct Counts {
    Count all;
    absl::flat_hash_map<Key, Count> each;
    void add(const Key& key, Count more);
    double worst() const;
  };

  using Place = std::pair<Value, Value>;
  Place place_of(const Rewrite& hop) const;

  FieldId switch_field_;
  FieldId port_field_;
  Counts<OutcomeId> paths_;
  Counts<Place> steps_;  // By where they lead.
};

}  // namespace nkprobe
