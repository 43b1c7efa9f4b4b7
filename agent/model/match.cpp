#include "agent/model/match.hpp"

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

}  // namespace nkprobe
