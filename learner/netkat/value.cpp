#include "learner/netkat/value.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace nkprobe {

std::string decimal(Value value) { return fmt::format("{}", value); }

ValueSet::ValueSet(std::vector<Range> ranges) {
  std::sort(ranges.begin(), ranges.end());
  for (const Range& range : ranges) {
    if (range.lo > range.hi) continue;
    const bool joins =
        !ranges_.empty() && (range.lo <= ranges_.back().hi || range.lo - 1 == ranges_.back().hi);
    if (joins) {
      ranges_.back().hi = std::max(ranges_.back().hi, range.hi);
    } else {
      ranges_.push_back(range);
    }
  }
}

double ValueSet::size() const {
  double total = 0;
  for (const Range& range : ranges_) total += static_cast<double>(distance(range.lo, range.hi)) + 1;
  return total;
}

std::optional<Value> ValueSet::ceil(Value value) const {
  const auto at = std::partition_point(ranges_.begin(), ranges_.end(),
                                       [&](const Range& range) { return range.hi < value; });
  if (at == ranges_.end()) return std::nullopt;
  return std::max(at->lo, value);
}

std::optional<Value> ValueSet::floor(Value value) const {
  const auto after = std::partition_point(ranges_.begin(), ranges_.end(),
                                          [&](const Range& range) { return range.lo <= value; });
  if (after == ranges_.begin()) return std::nullopt;
  return std::min(std::prev(after)->hi, value);
}

ValueSet ValueSet::complement() const {
  ValueSet gaps;
  Value next = kMinValue;
  for (const Range& range : ranges_) {
    if (range.lo > next) gaps.ranges_.push_back({next, range.lo - 1});
    if (range.hi == kMaxValue) return gaps;
    next = range.hi + 1;
  }
  gaps.ranges_.push_back({next, kMaxValue});
  return gaps;
}

ValueSet ValueSet::operator|(const ValueSet& other) const {
  std::vector<Range> both = ranges_;
  both.insert(both.end(), other.ranges_.begin(), other.ranges_.end());
  return ValueSet(std::move(both));
}

ValueSet ValueSet::operator&(const ValueSet& other) const {
  ValueSet common;
  auto a = ranges_.begin();
  auto b = other.ranges_.begin();
  while (a != ranges_.end() && b != other.ranges_.end()) {
    const Range shared{std::max(a->lo, b->lo), std::min(a->hi, b->hi)};
    if (shared.lo <= shared.hi) common.ranges_.push_back(shared);
    ++(a->hi < b->hi ? a : b);
  }
  return common;
}

}  // namespace nkprobe
