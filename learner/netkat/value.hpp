// Field values and sets of them.
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace nkprobe {

// A field's value. It is signed for NKPL's negative numbers; see ipv6_value for addresses.
__extension__ using Value = __int128;
__extension__ using Unsigned = unsigned __int128;

inline constexpr Value kMaxValue = static_cast<Value>(~Unsigned{0} >> 1);
inline constexpr Value kMinValue = -kMaxValue - 1;

// An IPv6 address is held with its top bit flipped, which keeps order and prefix alignment.
constexpr Value ipv6_value(Unsigned bits) { return static_cast<Value>(bits) ^ kMinValue; }
constexpr Unsigned ipv6_bits(Value value) { return static_cast<Unsigned>(value ^ kMinValue); }

// hi - lo, which can overflow a Value.
constexpr Unsigned distance(Value lo, Value hi) {
  return static_cast<Unsigned>(hi) - static_cast<Unsigned>(lo);
}
constexpr Value advance(Value value, Unsigned steps) {
  return static_cast<Value>(static_cast<Unsigned>(value) + steps);
}

std::string decimal(Value value);

// The values from lo to hi, both included.
struct Range {
  Value lo = 0;
  Value hi = 0;

  bool contains(Value value) const { return lo <= value && value <= hi; }
  // The lowest value, or a readable one if the range has no lower end.
  Value representative() const { return lo != kMinValue ? lo : (hi < 0 ? hi : 0); }
  auto operator<=>(const Range&) const = default;
};

// A set of values as sorted ranges that neither overlap nor touch. Lookups are logarithmic.
class ValueSet {
 public:
  ValueSet() = default;
  explicit ValueSet(Range range) : ValueSet(std::vector<Range>{range}) {}
  explicit ValueSet(std::vector<Range> ranges);  // In any order; reversed ones count as empty.
  static ValueSet of(Value value) { return ValueSet(Range{value, value}); }
  static ValueSet all() { return ValueSet(Range{kMinValue, kMaxValue}); }

  const std::vector<Range>& ranges() const { return ranges_; }
  bool empty() const { return ranges_.empty(); }
  bool contains(Value value) const { return ceil(value) == value; }
  Value lowest() const { return ranges_.front().lo; }  // The set must not be empty.
  Value highest() const { return ranges_.back().hi; }  // Nor here.
  double size() const;                                 // Exact up to 2^53.

  std::optional<Value> ceil(Value value) const;   // The lowest member that is not below `value`.
  std::optional<Value> floor(Value value) const;  // The highest member that is not above it.

  ValueSet complement() const;
  ValueSet operator|(const ValueSet& other) const;
  ValueSet operator&(const ValueSet& other) const;
  ValueSet operator-(const ValueSet& other) const { return *this & other.complement(); }
  bool operator==(const ValueSet&) const = default;

 private:
  std::vector<Range> ranges_;
};

}  // namespace nkprobe
