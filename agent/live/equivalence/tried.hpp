// Which prefixes and values have had their probe, so that no stage spends another on them.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <optional>
#include <vector>

#include "agent/live/equivalence/packet_chooser.hpp"
#include "agent/live/equivalence/plan.hpp"

namespace nkprobe {

// A hash that is the same in every run.
inline std::uint64_t mixed(std::uint64_t seed, Value value) {
  for (const Value part : {value, value >> 64, Value{1}}) {
    seed = (seed ^ seed >> 29 ^ static_cast<std::uint64_t>(part)) * 0x9e3779b97f4a7c15;
  }
  return seed ^ seed >> 32;
}

// A *block* is the values that differ only in some low bits. A *lane* is a kind of context in which
// a field is tried: the sweeps have one for each of TCP and UDP, and for each entry if they go from
// each. Nothing hides a rule on any field of a delivered packet, so it counts for all their sweeps.
class Tried {
 public:
  using Lane = std::uint64_t;

  Tried(PacketChooser& chooser, const Plan& plan);

  bool has(Lane lane, Value value, int bits) const;
  void add(Lane lane, Value value, int bits);  // And every larger block that holds it.

  Lane sweep_lane(FieldId field, std::size_t entry, int side) const;
  // 0 for TCP and 1 for UDP, or always 0 if the scope has not both. Nothing for other protocols.
  std::optional<int> side_of(const Packet& packet) const;

  void add_if_delivered(const Packet& packet);
  // Moves the fields other than `kept` to blocks that their sweeps still lack, with a few tries.
  void prefer_untried(Packet& packet, FieldId kept, Random& random) const;

 private:
  struct Swept {
    FieldId field;
    int bits;
    bool each_switch;
  };

  PacketChooser& chooser_;
  std::optional<FieldId> transport_;
  std::vector<Swept> swept_;
  // Bitmaps of 64 neighbouring blocks, by a hash of their lane, size and place.
  absl::flat_hash_map<std::uint64_t, std::uint64_t> words_;
};

}  // namespace nkprobe
