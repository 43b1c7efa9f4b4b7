// Packets whose silence is no drop, since the target may be holding them, or its reply to them, for
// a neighbour that nobody answered for.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "agent/model/model.hpp"

namespace nkprobe {

struct Held {
  std::optional<Value> sw;       // The switch that asked; absent if hops do not show it.
  std::optional<Header> header;  // Absent for every packet.
  Range values;
  auto operator<=>(const Held& other) const {
    return std::tie(sw, header, values.lo, values.hi) <=>
           std::tie(other.sw, other.header, other.values.lo, other.values.hi);
  }
  bool operator==(const Held&) const = default;
};

// One line each, for a store. Lines that are malformed stand for every packet.
std::string held_line(const Held& held);
Held held_of_line(const std::string& line);

// Both turn the silent drops of such packets into unknown ends.
void mark_held(const std::vector<Held>& held, Model& model);
void mark_held(const std::vector<Held>& held, const Schema& schema, std::vector<Trace>& traces);

}  // namespace nkprobe
