#include "agent/rules/match.hpp"

#include <map>

#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

class MatchLister {
 public:
  MatchLister(SppManager& spps, Spp within, std::size_t limit)
      : spps_(spps), within_(within), limit_(limit) {}

  PacketSet list(Spp packets) {
    if (packets != kDrop) visit(packets);
    return std::move(set_);
  }

 private:
  void visit(Spp node) {
    if (node == kSkip) {
      set_.complete = set_.matches.size() < limit_;
      if (set_.complete) set_.matches.push_back(match_);
      return;
    }
    const FieldId field = spps_.field(node);
    if (!implied_.contains(field)) implied_[field] = values_in(spps_, within_, field);
    for (Branch& branch : branches_of(spps_, node)) {
      if (!set_.complete) return;
      const bool needed = !(implied_[field] - branch.values).empty();
      if (needed) match_.push_back({field, std::move(branch.values)});
      visit(branch.child);
      if (needed) match_.pop_back();
    }
  }

  SppManager& spps_;
  Spp within_;
  std::size_t limit_;
  std::map<FieldId, ValueSet> implied_;
  Match match_;
  PacketSet set_;
};

}  // namespace

Spp match_test(SppManager& spps, const Match& match) {
  Spp test = kSkip;
  for (auto condition = match.rbegin(); condition != match.rend(); ++condition) {
    test = spps.intersect(spps.test(condition->field, condition->values), test);
  }
  return test;
}

PacketSet packet_set(SppManager& spps, Spp packets, Spp within, std::size_t limit) {
  return MatchLister(spps, within, limit).list(packets);
}

Range largest_block(Range range, Value value, int bits) {
  if (bits == 128 && range == Range{kMinValue, kMaxValue}) return range;
  Range block{value, value};
  for (int free = 1; free <= std::min(bits, 127); ++free) {
    const auto mask = static_cast<Value>((Unsigned{1} << static_cast<unsigned>(free)) - 1);
    const Range wider{value & ~mask, value | mask};
    if (wider.lo < range.lo || wider.hi > range.hi) break;
    block = wider;
  }
  return block;
}

Range smallest_block(Range range) {
  Unsigned mask = 0;
  while ((static_cast<Unsigned>(range.lo ^ range.hi) & ~mask) != 0) mask = mask << 1U | 1U;
  if (~mask == 0) return {kMinValue, kMaxValue};
  return {range.lo & ~static_cast<Value>(mask), range.lo | static_cast<Value>(mask)};
}

std::vector<Range> aligned_blocks(Range range, int bits) {
  std::vector<Range> blocks{largest_block(range, range.lo, bits)};
  while (blocks.back().hi < range.hi) {
    range.lo = blocks.back().hi + 1;
    blocks.push_back(largest_block(range, range.lo, bits));
  }
  return blocks;
}

}  // namespace nkprobe
