// What a state does with a packet, in a form that carries over to other packets.
#pragma once

#include <span>
#include <tuple>
#include <vector>

#include "learner/generaliser/evidence.hpp"

namespace nkprobe {

// What happens to one field.
struct Edit {
  enum class Kind : std::uint8_t { kKeep, kSet, kCountDown };
  Kind kind = Kind::kKeep;
  Value amount = 0;  // The new value, or how much a counter loses.
};

// An action is a next state and an edit for each field. Actions are interned as a trie: without
// its last edit an action is a shorter action, down to the bare next state.
using ActionId = std::uint32_t;

class Actions {
 public:
  explicit Actions(std::vector<Field> fields) : fields_(std::move(fields)) {}

  ActionId make(StateId next, std::span<const Edit> edits);

  const std::vector<Field>& fields() const { return fields_; }
  StateId next(ActionId id) const { return entries_[id].next; }
  const Edit& last_edit(ActionId id) const { return entries_[id].edit; }
  ActionId without_last_edit(ActionId id) const { return entries_[id].rest; }

  // The inputs that a count-down applies to: those that it leaves in the counter's range.
  Range countable(FieldId field, Value amount) const;
  bool turns(ActionId id, const Packet& in, const Packet& out) const;

 private:
  static constexpr ActionId kNone = std::numeric_limits<ActionId>::max();
  struct Entry {
    Edit edit;
    ActionId rest = kNone;
    StateId next = kObserved;
  };

  ActionId intern(const Entry& entry);

  std::vector<Field> fields_;
  std::vector<Entry> entries_;
  absl::flat_hash_map<std::tuple<Value, Edit::Kind, ActionId, StateId>, ActionId> index_;
};

}  // namespace nkprobe
