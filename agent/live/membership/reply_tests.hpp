// Which few packets of a dropped box to try, so that a second rule inside it shows.
#pragma once

#include <span>
#include <vector>

#include "agent/live/membership/box.hpp"

namespace nkprobe {

// Each function below gives parts of `box`, of which each should hold a packet that was tried.

// The ends of its ranges, and every value of a small field. If there are more than `most` in a
// field, that many are spread over it.
std::vector<Box> ends_of(const Space& space, const Box& box, std::size_t most);
// Its largest prefixes, the config's hints, and the ports that filters most often single out.
std::vector<Box> likely_parts(const Config& config, const Space& space, const Box& box);
// Ports that are evenly spread over its ranges, since one rule's range may lie inside another's.
// A range that one of the `earlier` networks has too is left to that.
std::vector<Box> inner_ports(const Space& space, const Box& box, std::span<const Box> earlier);
// Where a rule that drops one of the `others` would lie, if it held for these destinations too.
std::vector<Box> continuations(const Space& space, const Box& box, std::span<const Box> others);
// The same parts for each destination that stands nearly alone, as a host does.
std::vector<Box> for_each_host(const Space& space, std::span<const Box> parts);

std::optional<FieldId> destination_address(const Schema& schema);
// Whether its destinations are more than a few lone addresses.
bool is_network(const Space& space, const Box& box);

// Few packets of `box`, with one in each of the parts that meets it. Ports take turns.
std::vector<Packet> cover_parts(const Space& space, const Box& box, std::span<const Box> parts,
                                Random& random);

std::vector<FieldId> differing_fields(const Packet& a, const Packet& b);
// The likeliest of them to tell two packets apart, which is the destination if it is one.
FieldId leading_field(const Space& space, const std::vector<FieldId>& fields);

// Packets of the box that lead from `from` to `to`, which are left out: one for each other field,
// and then at most `most` along the leading one. `landmarks` have likely boundaries.
std::vector<Packet> steps_between(const Space& space, const Box& box, Packet from, const Packet& to,
                                  std::size_t most, std::span<const Box> landmarks);

}  // namespace nkprobe
