#include "learner/generaliser/converter.hpp"

#include <algorithm>
#include <map>

namespace nkprobe {

// `runs` ends with those of `span`, which is one run unless a count-down has split it.
void Converter::add_edit(FieldId field, Range span, const Part& part, std::vector<Run>& runs) {
  const Edit& edit = actions_.last_edit(part.beginning);
  const auto split_at = [&](Value value) {
    const auto after = std::partition_point(runs.begin(), runs.end(),
                                            [&](const Run& run) { return run.lo <= value; });
    if (std::prev(after)->lo == value) return std::prev(after);
    Run copy = *std::prev(after);
    copy.lo = value;
    return runs.insert(after, std::move(copy));
  };
  if (edit.kind == Edit::Kind::kCountDown) {
    const Range counted = actions_.countable(field, edit.amount);
    for (Value v = std::max(span.lo, counted.lo); v <= std::min(span.hi, counted.hi); ++v) {
      if (v < span.hi) split_at(v + 1);
      split_at(v)->assignments.push_back({v - edit.amount, part.rest});
    }
    return;
  }
  for (auto run = runs.rbegin(); run != runs.rend() && run->lo >= span.lo; ++run) {
    if (edit.kind == Edit::Kind::kSet) {
      run->assignments.push_back({edit.amount, part.rest});
    } else {
      run->keep = spps_.unite(run->keep, part.rest);
    }
  }
}

std::vector<Converter::Part> Converter::parts_at_field(Diagrams::Id id, FieldId field,
                                                       StateId state) {
  struct Builder {
    std::vector<Run> runs;
    std::optional<Range> last;  // The last span that has any part.
    void close() {
      if (last && last->hi != kMaxValue) runs.push_back({last->hi + 1, kDrop, {}});
    }
  };
  std::map<ActionId, Builder> builders;
  const auto spans = diagrams_.spans(id, field);
  for (std::size_t i = 0; i < spans.size(); ++i) {
    const Range span{spans[i].lo, i + 1 < spans.size() ? spans[i + 1].lo - 1 : kMaxValue};
    for (const Part& part : parts(spans[i].child, field + 1, state)) {
      Builder& builder = builders[actions_.without_last_edit(part.beginning)];
      if (builder.last != span) {
        if (builder.last && builder.last->hi + 1 != span.lo) builder.close();
        builder.runs.push_back({span.lo, kDrop, {}});
        builder.last = span;
      }
      add_edit(field, span, part, builder.runs);
    }
  }
  std::vector<Part> result;
  for (auto& [beginning, builder] : builders) {
    builder.close();
    result.push_back({beginning, spps_.make(field, std::move(builder.runs))});
  }
  return result;
}

const std::vector<Converter::Part>& Converter::parts(Diagrams::Id id, FieldId field,
                                                     StateId state) {
  if (const auto at = memo_.find({id, field, state}); at != memo_.end()) return at->second;
  std::vector<Part> result;
  if (field < actions_.fields().size()) {
    result = parts_at_field(id, field, state);
  } else {
    const Diagrams::Id leaf = diagrams_.child(id, field, state);
    for (const ActionId action : diagrams_[leaf].actions) result.push_back({action, kSkip});
  }
  return memo_.try_emplace({id, field, state}, std::move(result)).first->second;
}

Automaton Converter::automaton(Diagrams::Id root, StateId state_count) {
  Automaton result{std::vector<State>(state_count)};
  for (StateId id = 0; id < state_count; ++id) {
    State& state = result.states[id];
    // Two actions can agree on a packet that no evidence covers. The first one then has it.
    Spp taken = kDrop;
    for (const Part& part : parts(root, 0, id)) {
      const StateId next = actions_.next(part.beginning);
      if (next == kObserved) {
        state.observation = part.rest;
      } else if (const Spp label = spps_.subtract(part.rest, taken); label != kDrop) {
        state.transitions.push_back({next, label});
        taken = spps_.unite(taken, label);
      }
    }
  }
  return result;
}

}  // namespace nkprobe
