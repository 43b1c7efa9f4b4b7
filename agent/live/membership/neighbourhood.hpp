// Packets that differ from a given one in a single field.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "agent/config/space.hpp"

namespace nkprobe {

// The packet with each in-scope value of the aligned block that holds its own. `size` is a power
// of two.
std::vector<Packet> block_around(const Space& space, const Packet& packet, FieldId field,
                                 std::size_t size);

// The packet with one bit of the field inverted, if that is in scope.
std::optional<Packet> flipped(const Space& space, Packet packet, FieldId field, int bit);

// Whether the packet's protocol has the field.
bool carries(const Schema& schema, const Packet& packet, FieldId field);

}  // namespace nkprobe
