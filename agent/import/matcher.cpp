#include "agent/import/matcher.hpp"

#include "agent/import/words.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMostMappedRanges = 65536;

}  // namespace

std::optional<Spp> Matcher::passing(Spp packets, const Test& test, const Settings& settings) const {
  const Term term = test.as_sent ? copy_of(test.key) : term_of(settings, test.key);
  if (term.kind == Term::Kind::kAny) {
    const ValueSet whole(range_of(test.key, ipv6_));
    if (!is_packet_key(test.key) || !(whole - test.values).empty()) return std::nullopt;
    return packets;
  }
  if (term.kind == Term::Kind::kConstant || packet_ != nullptr) {
    Value value = packet_ != nullptr ? value_of(term, *packet_, ipv6_).value_or(0) : term.value;
    if (test.mask) value &= static_cast<Value>(*test.mask);
    return test.values.contains(value) != test.negated ? packets : kDrop;
  }
  if (test.mask) return std::nullopt;
  if (term == copy_of(term.from) && !test.negated) {
    return spps_.intersect(packets, spps_.test(field_of(term.from), test.values));
  }
  const auto values =
      sent_values(packets, term, test.negated ? test.values.complement() : test.values);
  if (!values) return std::nullopt;
  return spps_.intersect(packets, spps_.test(field_of(term.from), *values));
}

// What the packets must have brought, for the term to come to one of the values.
std::optional<ValueSet> Matcher::sent_values(Spp packets, const Term& term,
                                             const ValueSet& values) const {
  const ValueSet whole(range_of(term.from, ipv6_));
  std::vector<Range> ranges;
  if (term.kind == Term::Kind::kSent) {
    const ValueSet possible = values & whole;
    for (const Range& range : possible.ranges()) {
      ranges.push_back({advance(range.lo, static_cast<Unsigned>(term.value)),
                        advance(range.hi, static_cast<Unsigned>(term.value))});
    }
    return ValueSet(std::move(ranges));
  }
  const ValueSet target(prefix(term.value, term.length, ipv6_));
  const ValueSet inside = values & target;
  if (inside.empty() || inside == target) return inside.empty() ? inside : whole;
  const ValueSet sent = values_in(spps_, packets, field_of(term.from)) & whole;
  for (std::optional<Value> next = sent.ceil(kMinValue); next;) {
    const Range block = prefix(*next, term.length, ipv6_);
    for (const Range& range : inside.ranges()) {
      ranges.push_back({advance(block.lo, distance(term.value, range.lo)),
                        advance(block.lo, distance(term.value, range.hi))});
    }
    if (ranges.size() > kMostMappedRanges) return std::nullopt;
    next = block.hi == kMaxValue ? std::nullopt : sent.ceil(block.hi + 1);
  }
  return ValueSet(std::move(ranges));
}

}  // namespace nkprobe::imports
