// What a device's rules make of packets.
#pragma once

#include <compare>
#include <map>
#include <optional>
#include <vector>

#include "agent/import/rules.hpp"
#include "learner/netkat/spp.hpp"

namespace nkprobe::imports {

// The keys that no longer hold what they started with, sorted.
using Settings = std::vector<std::pair<Key, Term>>;

Term term_of(const Settings& settings, Key key);
// Carries out a step that sets a key.
void apply_set(Settings& settings, const Step& step, bool ipv6);
// What a term comes to for a packet with a value for each packet key; nothing if it is any.
std::optional<Value> value_of(const Term& term, const Packet& packet, bool ipv6);

struct Exit {
  Value interface = 0;
  Settings settings;
  auto operator<=>(const Exit&) const = default;
};

struct Result {
  Fate fate = Fate::kUnknown;
  std::optional<Reply> reply;  // Of a drop; absent if the files do not say.
  std::vector<Exit> exits;     // Sorted copies.
  auto operator<=>(const Result&) const = default;
};

// One way through the rules. A packet has several where a route has several next hops, each with
// its own `choice`, and where it is not known whether a rule matches.
struct Leaf {
  Result result;
  int choice = 0;
  auto operator<=>(const Leaf&) const = default;
};
using Leaves = std::map<Leaf, Spp>;

using Results = std::vector<Result>;     // Sorted alternatives, of which the device picks one.
using Regions = std::map<Results, Spp>;  // They share no packet.

bool is_unknown(const Results& results);

// Packets whose ways through the rules end differently become unknown.
Regions settle(SppManager& spps, const Leaves& leaves);

// The packets whose end is known in `first`, and for which a wire could show that `second` is wrong
// or the other way round.
Spp differing(SppManager& spps, const Regions& first, const Regions& second);

// Linear in time if the sets share no destination.
Spp unite_all(SppManager& spps, std::vector<Spp> sets);

}  // namespace nkprobe::imports
