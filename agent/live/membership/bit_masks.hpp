// Rules on single bits, such as odd addresses, which change behaviour at regular steps.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "agent/live/membership/retrying_prober.hpp"

namespace nkprobe {

// A model holds runs of values, so a mask costs two runs for each setting of the higher bits that
// it ignores. Sampling would miss some of those, and a hash must not be taken to explain them.
class BitMasks {
 public:
  static constexpr std::size_t kMostFreeBits = 15;

  BitMasks(const Space& space, RetryingProber& prober) : space_(space), prober_(prober) {}

  // Whether the boundary just below the packet's value is one of a mask's. If so, both sides of
  // all the others are put in the store. Throws Inconclusive if they are too many.
  bool look_for(const Packet& packet, FieldId field);
  // Whether it is a boundary of a mask that was found around the same values of other fields.
  bool explains(const Packet& packet, FieldId field) const;

 private:
  using Pair = std::pair<OutcomeId, OutcomeId>;
  struct Mask {
    Packet packet;
    FieldId field = 0;
    int bit = 0;            // The lowest that matters.
    std::vector<int> free;  // Higher bits that do not.
  };

  std::optional<Mask> find(const Packet& packet, FieldId field);
  // What happens to each packet, and to it with the mask's bit inverted.
  std::vector<Pair> pairs_of(const Mask& mask, const std::vector<Packet>& packets);
  std::vector<Packet> settings_of(const Mask& mask, const std::vector<Unsigned>& numbers) const;

  const Space& space_;
  RetryingProber& prober_;
  std::vector<Mask> found_;
};

}  // namespace nkprobe
