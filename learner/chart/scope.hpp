// The packets that a chart speaks of.
#pragma once

#include <cstddef>
#include <vector>

#include "learner/netkat/packet.hpp"

namespace nkprobe {

// One or more *entries*, each a product of a set of values for every field. A chart has a root for
// each entry, and a *level* for each field that it tests.
class ChartScope {
 public:
  using Product = std::vector<ValueSet>;  // By field; none may be empty.

  // One entry. The levels are the fields with more than one value, in order. A chart is smallest
  // with the field that has the most boundaries first.
  explicit ChartScope(Product values);
  // Each entry has one value of `selector`, in ascending order. Fields other than that and `levels`
  // have one value. Throws std::invalid_argument otherwise.
  ChartScope(std::vector<Product> entries, FieldId selector, std::vector<FieldId> levels);

  std::size_t entries() const { return entries_.size(); }
  std::size_t entry_of(const Packet& packet) const;
  const std::vector<FieldId>& levels() const { return levels_; }
  // The values that a field takes in the packet's entry.
  const ValueSet& values(const Packet& packet, FieldId field) const {
    return entries_[entry_of(packet)][field];
  }
  bool contains(const Packet& packet) const;
  Packet lowest(std::size_t entry) const;

  // `head`, with the fields from `level` on taken from `tail`.
  Packet splice(Packet head, std::size_t level, const Packet& tail) const {
    for (; level < levels_.size(); ++level) head[levels_[level]] = tail[levels_[level]];
    return head;
  }

 private:
  std::vector<Product> entries_;
  FieldId selector_ = 0;
  std::vector<Value> selected_;  // By entry.
  std::vector<FieldId> levels_;
};

}  // namespace nkprobe
