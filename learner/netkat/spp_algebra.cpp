// The operations on SPPs.
#include <algorithm>

#include "learner/netkat/spp.hpp"

namespace nkprobe {
namespace {

// An SPP's runs at a field. One that starts at a later field has a single run that keeps.
class RunsAt {
 public:
  RunsAt(const SppManager& spps, Spp a, FieldId field)
      : stored_(spps.field(a) == field ? spps.runs(a) : std::span<const Run>{}),
        whole_{kMinValue, a, {}} {}

  std::span<const Run> all() const { return stored_.empty() ? std::span(&whole_, 1) : stored_; }
  std::size_t index_of(Value value) const {
    const auto runs = all();
    const auto after = std::partition_point(runs.begin(), runs.end(),
                                            [&](const Run& run) { return run.lo <= value; });
    return static_cast<std::size_t>(after - runs.begin()) - 1;
  }

 private:
  std::span<const Run> stored_;
  Run whole_;
};

}  // namespace

template <typename Compute>
Spp SppManager::memoised(Op op, Spp a, Spp b, Compute compute) {
  auto& memo = memos_[static_cast<std::size_t>(op)];
  if (const auto at = memo.find({a, b}); at != memo.end()) return at->second;
  const Spp result = compute();
  memo.emplace(std::pair{a, b}, result);
  return result;
}

std::optional<Spp> SppManager::shortcut(Op op, Spp a, Spp b) {
  if (a == b) return op == Op::kUnion || op == Op::kIntersection ? a : kDrop;
  if (a == kDrop) return op == Op::kUnion || op == Op::kXor ? b : kDrop;
  if (b == kDrop) return op == Op::kIntersection ? kDrop : a;
  return std::nullopt;
}

Run SppManager::combine(Op op, const Run& a, const Run& b) {
  Run result{std::max(a.lo, b.lo), combine(op, a.keep, b.keep), {}};
  auto x = a.assignments.begin();
  auto y = b.assignments.begin();
  while (x != a.assignments.end() || y != b.assignments.end()) {
    const bool in_a =
        x != a.assignments.end() && (y == b.assignments.end() || x->value <= y->value);
    const bool in_b = y != b.assignments.end() && (!in_a || x->value == y->value);
    const Value value = in_a ? x->value : y->value;
    const Spp left = in_a ? (x++)->child : kDrop;
    const Spp right = in_b ? (y++)->child : kDrop;
    const Spp child = combine(op, left, right);
    if (child != kDrop) result.assignments.push_back({value, child});
  }
  return result;
}

Spp SppManager::combine(Op op, Spp a, Spp b) {
  if (const auto known = shortcut(op, a, b)) return *known;
  if (op != Op::kDifference && b < a) std::swap(a, b);
  return memoised(op, a, b, [&] {
    const FieldId f = std::min(field(a), field(b));
    const RunsAt left(*this, a, f);
    const RunsAt right(*this, b, f);
    const auto xs = left.all();
    const auto ys = right.all();
    std::vector<Run> result;
    result.reserve(xs.size() + ys.size());
    for (std::size_t i = 0, j = 0; i < xs.size();) {
      result.push_back(combine(op, xs[i], ys[j]));
      const Value x_end = span_of(xs, i).hi;
      const Value y_end = span_of(ys, j).hi;
      if (x_end <= y_end) ++i;
      if (y_end <= x_end) ++j;
    }
    return make(f, std::move(result));
  });
}

Spp SppManager::unite(std::vector<Spp> terms) {
  if (terms.empty()) return kDrop;
  for (std::size_t gap = 1; gap < terms.size(); gap *= 2) {
    for (std::size_t i = 0; i + gap < terms.size(); i += 2 * gap) {
      terms[i] = unite(terms[i], terms[i + gap]);
    }
  }
  return terms[0];
}

Spp SppManager::sequence_nodes(Spp a, Spp b) {
  const FieldId f = std::min(field(a), field(b));
  const RunsAt first(*this, a, f);
  const RunsAt second(*this, b, f);
  const auto xs = first.all();
  const auto ys = second.all();
  const auto add_assignments = [&](Spp before, const Run& then, std::vector<Assignment>& to) {
    for (const Assignment& next : then.assignments) {
      to.push_back({next.value, sequence(before, next.child)});
    }
  };
  std::vector<Run> result;
  for (std::size_t i = 0; i < xs.size(); ++i) {
    // What `a` assigns is treated alike over the whole run; what it keeps meets each run of `b`.
    std::vector<Assignment> assigned;
    for (const Assignment& set : xs[i].assignments) {
      const Run& then = ys[second.index_of(set.value)];
      assigned.push_back({set.value, sequence(set.child, then.keep)});
      add_assignments(set.child, then, assigned);
    }
    if (xs[i].keep == kDrop) {
      result.push_back({xs[i].lo, kDrop, std::move(assigned)});
      continue;
    }
    const Range span = span_of(xs, i);
    for (std::size_t j = second.index_of(span.lo); j < ys.size() && ys[j].lo <= span.hi; ++j) {
      Run run{std::max(span.lo, ys[j].lo), sequence(xs[i].keep, ys[j].keep), assigned};
      add_assignments(xs[i].keep, ys[j], run.assignments);
      result.push_back(std::move(run));
    }
  }
  return make(f, std::move(result));
}

Spp SppManager::sequence(Spp a, Spp b) {
  if (a == kDrop || b == kDrop) return kDrop;
  if (a == kSkip) return b;
  if (b == kSkip) return a;
  return memoised(Op::kSequence, a, b, [&] { return sequence_nodes(a, b); });
}

Spp SppManager::star(Spp a) {
  for (Spp closure = unite(kSkip, a);;) {
    const Spp squared = sequence(closure, closure);
    if (squared == closure) return closure;
    closure = squared;
  }
}

Spp SppManager::backward(Spp a) {
  if (is_test(a)) return a;
  return memoised(Op::kBackward, a, kDrop, [&] {
    std::vector<Run> result;
    for (const Run& run : runs(a)) {
      Spp inputs = backward(run.keep);
      for (const Assignment& set : run.assignments) inputs = unite(inputs, backward(set.child));
      result.push_back({run.lo, inputs, {}});
    }
    return make(field(a), std::move(result));
  });
}

Spp SppManager::forward(Spp a) {
  if (is_test(a)) return a;
  return memoised(Op::kForward, a, kDrop, [&] {
    std::vector<Run> kept;
    std::vector<Assignment> assigned;
    for (const Run& run : runs(a)) {
      kept.push_back({run.lo, forward(run.keep), {}});
      for (const Assignment& set : run.assignments) {
        assigned.push_back({set.value, forward(set.child)});
      }
    }
    tidy(assigned);
    std::vector<Run> points;
    for (const Assignment& set : assigned) {
      if (!points.empty() && points.back().lo == set.value) points.pop_back();
      points.push_back({set.value, set.child, {}});
      if (set.value != kMaxValue) points.push_back({set.value + 1, kDrop, {}});
    }
    return unite(make(field(a), std::move(kept)), make(field(a), std::move(points)));
  });
}

Spp SppManager::exists(FieldId f, Spp test) {
  if (field(test) > f) return test;
  return memoised(Op::kExists, test, static_cast<Spp>(f), [&] {
    std::vector<Run> result;
    std::vector<Spp> children;
    for (const Run& run : runs(test)) {
      if (field(test) == f) {
        children.push_back(run.keep);
      } else {
        result.push_back({run.lo, exists(f, run.keep), {}});
      }
    }
    return field(test) == f ? unite(std::move(children)) : make(field(test), std::move(result));
  });
}

}  // namespace nkprobe
