// What became of a packet, stated as changes to it, so that many packets share one outcome.
#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <vector>

#include "agent/model/schema.hpp"
#include "agent/model/trace.hpp"

namespace nkprobe {

struct Change {
  FieldId field = 0;
  bool counts_down = false;  // `value` is subtracted from the sent value instead of replacing it.
  Value value = 0;
  auto operator<=>(const Change&) const = default;
};

// How a hop differs from the packet as sent, sorted by field. A hop after the first always sets
// sw and pt. Any other field appears only if its value differs; a lower TTL counts down.
using Rewrite = std::vector<Change>;

struct Path {
  std::vector<Rewrite> hops;  // Without the packet as sent.
  End end = End::kDropped;
  Reply reply = Reply::kNone;
  auto operator<=>(const Path&) const = default;
};

struct Outcome {
  std::vector<Path> paths;  // Sorted, distinct, never empty.
  bool balanced = false;    // The paths are alternatives. A single trial never shows this.
  auto operator<=>(const Outcome&) const = default;
};

enum class OutcomeId : std::uint32_t {};
inline constexpr OutcomeId kSilence{0};  // Never seen again: one dropped path with no hops.

Packet rewritten(Packet packet, const Rewrite& rewrite);
Rewrite rewrite_between(const Schema& schema, const Packet& sent, const Packet& seen);
// Sorted and distinct, with symbols resolved.
std::vector<Trace> traces_of(const Schema& schema, const Outcome& outcome, const Packet& sent);

// Gives equal outcomes equal ids, counting from kSilence.
class OutcomeTable {
 public:
  OutcomeTable() { intern({{Path{}}}); }

  // Sorts the paths, and leaves out repeats and any dropped path that another path continues.
  OutcomeId intern(Outcome outcome);
  const Outcome& operator[](OutcomeId id) const { return *by_id_[static_cast<std::size_t>(id)]; }
  std::size_t size() const { return by_id_.size(); }

 private:
  std::map<Outcome, OutcomeId> ids_;
  std::vector<const Outcome*> by_id_;
};

}  // namespace nkprobe
