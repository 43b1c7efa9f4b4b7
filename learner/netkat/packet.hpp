// Packets and guarded strings.
#pragma once

#include <absl/container/inlined_vector.h>

#include <cstdint>
#include <optional>
#include <vector>

#include "learner/netkat/value.hpp"

namespace nkprobe {

// A field's position in a packet, which is also its place in the order that SPPs test fields in.
using FieldId = std::uint32_t;

// One value for each field. All packets that meet in one computation have the same length.
using Packet = absl::InlinedVector<Value, 6>;

// A guarded string: the input packet, one packet for each dup, and the output packet.
// It has at least two packets.
using GuardedString = std::vector<Packet>;

// What a learner may know of a field before it asks anything.
struct Field {
  // Set for a field that targets count down, such as a TTL: all the values that it can take.
  std::optional<Range> counter;
};

}  // namespace nkprobe
