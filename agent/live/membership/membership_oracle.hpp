// The target as a function from packets to outcomes, with balancing by a hash smoothed out.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <map>
#include <span>
#include <string>
#include <vector>

#include "agent/live/membership/bit_masks.hpp"
#include "agent/live/membership/retrying_prober.hpp"

namespace nkprobe {

// Where a hash of the fields picks the path, neighbouring values scatter over the same few paths.
// Once that has been seen, a packet that takes one of those paths is answered for together with its
// block of neighbours: if they scatter, its outcome is all their paths, marked as balanced.
class MembershipOracle {
 public:
  MembershipOracle(const Space& space, RetryingProber& prober)
      : space_(space), prober_(prober), masks_(space, prober) {}

  // Goes up whenever earlier answers no longer stand. Asking again is then cheap.
  std::size_t revision() const {
    return prober_.revision() + branches_.size() + hashed_fields_.size();
  }

  // Answers to build on.
  std::vector<OutcomeId> settle(std::span<const Packet> packets);
  // Cheaper answers, for testing predictions: one trial for a packet that bears its own out, while
  // no loss shows. An answer that differs may be wrong: settle it.
  std::vector<OutcomeId> glance(std::span<const Packet> packets,
                                std::span<const OutcomeId> predicted);
  // Whether a stored observation of one packet fits a prediction.
  bool fits(OutcomeId observed, OutcomeId predicted) const;

  // Looks for a bit mask or a hash at a packet whose value of `field` starts a new behaviour. A
  // hash is a revision. Throws Inconclusive if no model could hold what it finds.
  void suspect(const Packet& packet, FieldId field);
  // For a packet that a model calls balanced: its neighbours' paths along any field that scatters.
  OutcomeId spread(const Packet& packet);

  std::vector<std::string> notes() const;  // Limits that a hash puts on the model.

  static bool can_be_hashed(Header header);
  const std::vector<FieldId>& hashed_fields() const { return hashed_fields_; }
  std::size_t block_size() const { return block_size_; }
  const OutcomeTable& outcomes() const { return prober_.outcomes(); }

 private:
  std::vector<OutcomeId> scatter_around(const Packet& packet, FieldId field);
  std::vector<FieldId> hashable_fields() const;
  OutcomeId join(std::span<const OutcomeId> branches);
  void smooth(std::span<const Packet> packets, std::vector<std::size_t> which,
              std::vector<OutcomeId>& answers);
  std::vector<std::size_t> on_hashed_paths(std::span<const OutcomeId> answers) const;

  const Space& space_;
  RetryingProber& prober_;
  BitMasks masks_;
  std::map<FieldId, std::size_t> suspicions_;
  std::vector<FieldId> hashed_fields_;
  absl::flat_hash_set<OutcomeId> branches_;
  std::size_t block_size_ = 64;
};

}  // namespace nkprobe
