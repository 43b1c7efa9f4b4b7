#include "learner/generaliser/actions.hpp"

namespace nkprobe {

ActionId Actions::intern(const Entry& entry) {
  const auto [at, added] =
      index_.try_emplace({entry.edit.amount, entry.edit.kind, entry.rest, entry.next},
                         static_cast<ActionId>(entries_.size()));
  if (added) entries_.push_back(entry);
  return at->second;
}

ActionId Actions::make(StateId next, std::span<const Edit> edits) {
  ActionId id = intern({{}, kNone, next});
  for (const Edit& edit : edits) id = intern({edit, id, next});
  return id;
}

Range Actions::countable(FieldId field, Value amount) const {
  const Range all = fields_[field].counter.value_or(Range{});
  return {all.lo + amount, all.hi};
}

bool Actions::turns(ActionId id, const Packet& in, const Packet& out) const {
  for (auto f = static_cast<FieldId>(in.size()); f-- > 0; id = entries_[id].rest) {
    const Edit& edit = entries_[id].edit;
    if (edit.kind == Edit::Kind::kCountDown) {
      if (!countable(f, edit.amount).contains(in[f]) || in[f] - edit.amount != out[f]) return false;
    } else if (out[f] != (edit.kind == Edit::Kind::kSet ? edit.amount : in[f])) {
      return false;
    }
  }
  return true;
}

}  // namespace nkprobe
