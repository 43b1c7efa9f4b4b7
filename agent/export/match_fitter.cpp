#include "agent/export/match_fitter.hpp"

#include <algorithm>
#include <functional>
#include <span>
#include <utility>

#include "agent/model/blocks.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kCostOfALine = 4;
constexpr double kFewValues = 16;  // Any subset of so few is easy to read.

std::size_t terms_of(Header header, Range range) {
  const Range space = header_range(header);
  if (!has_prefixes(header) || range.lo < space.lo || range.hi > space.hi) return 1;
  return aligned_blocks(range, address_bits(header)).size();
}

std::size_t terms_of(const Schema& schema, const Condition& condition) {
  std::size_t terms = 0;
  for (const Range& range : condition.values.ranges()) {
    terms += terms_of(schema.fields[condition.field].header, range);
  }
  return terms;
}

// The runs of the node that lead on, and that the match's condition on its field overlaps.
template <typename Visit>
bool any_run(const SppManager& spps, Spp node, const Match& match, const Visit& visit) {
  const auto condition = std::ranges::find(match, spps.field(node), &Condition::field);
  const std::span<const Run> runs = spps.runs(node);
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (runs[i].keep == kDrop) continue;
    const Range span = span_of(runs, i);
    if (condition != match.end()) {
      const std::optional<Value> inside = condition->values.ceil(span.lo);
      if (!inside || *inside > span.hi) continue;
    }
    if (visit(span, runs[i].keep)) return true;
  }
  return false;
}

Match without_field(Match match, FieldId field) {
  std::erase_if(match, [&](const Condition& it) { return it.field == field; });
  return match;
}

// From the first to the last member of `values` in `range`, if there is one.
std::optional<Range> extent_in(const ValueSet& values, Range range) {
  const std::optional<Value> first = values.ceil(range.lo);
  if (!first || *first > range.hi) return std::nullopt;
  return Range{*first, values.floor(range.hi).value_or(*first)};
}

}  // namespace

std::size_t reading_cost(const Schema& schema, const Match& match) {
  std::size_t cost = kCostOfALine;
  for (const Condition& condition : match) cost += terms_of(schema, condition);
  return cost;
}

MatchFitter::MatchFitter(const SppManager& spps, const Schema& schema, Spp care)
    : spps_(spps), schema_(schema) {
  for (FieldId field = 0; field < schema.fields.size(); ++field) {
    if (domains_.emplace_back(values_in(spps, care, field)).size() > 1) fields_.push_back(field);
  }
}

bool MatchFitter::is_new(Spp node) {
  const auto index = static_cast<std::size_t>(node);
  if (index >= visits_.size()) visits_.resize(2 * index + 1);
  if (std::exchange(visits_[index].walk, walk_) == walk_) return false;
  steps_ += spps_.runs(node).size();
  return true;
}

Match MatchFitter::hull(Spp packets) {
  ++walk_;
  std::vector<std::vector<Range>> ranges(domains_.size());
  std::vector<bool> untested(domains_.size());
  std::vector<Spp> open;
  const auto go_to = [&](FieldId next, Spp node) {
    for (; next < untested.size() && next < spps_.field(node); ++next) untested[next] = true;
    if (node != kSkip && is_new(node)) open.push_back(node);
  };
  for (go_to(0, packets); !open.empty();) {
    const Spp node = open.back();
    open.pop_back();
    std::vector<Range>& own = ranges[spps_.field(node)];
    any_run(spps_, node, {}, [&](Range span, Spp child) {
      if (own.empty() || advance(own.back().hi, 1) != span.lo || span.lo == kMinValue)
        own.push_back(span);
      own.back().hi = span.hi;
      go_to(spps_.field(node) + 1, child);
      return false;
    });
  }
  Match match;
  for (const FieldId field : fields_) {
    match.push_back(
        {field, untested[field] ? ValueSet::all() : ValueSet(std::move(ranges[field]))});
  }
  return match;
}

bool MatchFitter::reaches(Spp node, const Match& match) {
  if (node == kDrop || node == kSkip) return node == kSkip;
  const auto index = static_cast<std::size_t>(node);
  if (!is_new(node)) return visits_[index].reached;
  const bool reached =
      any_run(spps_, node, match, [&](Range /*span*/, Spp child) { return reaches(child, match); });
  return visits_[index].reached = reached;
}

bool MatchFitter::meets(Spp test, const Match& match) {
  ++walk_;
  return reaches(test, match);
}

ValueSet MatchFitter::free_values(Spp forbidden, const Match& match, FieldId field) {
  ++walk_;
  const Match others = without_field(match, field);
  std::vector<Range> barred;
  for (std::vector<Spp> open{forbidden}; !open.empty();) {
    const Spp node = open.back();
    open.pop_back();
    if (spps_.field(node) > field) {
      if (reaches(node, others)) return {};
      continue;
    }
    if (!is_new(node)) continue;
    any_run(spps_, node, others, [&](Range span, Spp child) {
      if (spps_.field(node) < field) {
        open.push_back(child);
      } else if (reaches(child, others)) {
        barred.push_back(span);
      }
      return false;
    });
  }
  return ValueSet(std::move(barred)).complement();
}

ValueSet MatchFitter::simplest(FieldId field, const ValueSet& least, const ValueSet& most) const {
  const Header header = schema_.fields[field].header;
  const bool prefixes = has_prefixes(header);
  const ValueSet room = most & (prefixes ? ValueSet(header_range(header)) : domains_[field]);
  std::vector<Range> ranges = least.ranges();
  for (const Range& range : room.ranges()) {
    if (!extent_in(least, range)) continue;
    for (const Range& block :
         prefixes ? aligned_blocks(range, address_bits(header)) : std::vector{range}) {
      if (const std::optional<Range> used = extent_in(least, block)) {
        ranges.push_back(prefixes ? smallest_block(*used) : *used);
      }
    }
  }
  return ValueSet(std::move(ranges));
}

std::optional<Match> MatchFitter::fit(Spp own, Spp forbidden) {
  Match match = hull(own);
  if (meets(forbidden, match)) return std::nullopt;
  std::vector<std::pair<std::size_t, FieldId>> costliest;
  for (const Condition& condition : match) {
    costliest.emplace_back(terms_of(schema_, condition), condition.field);
  }
  std::ranges::sort(costliest, std::greater());
  for (const auto& [terms, field] : costliest) {
    if (Match wider = without_field(match, field); !meets(forbidden, wider))
      match = std::move(wider);
  }
  for (const auto& [terms, field] : costliest) {
    const auto condition = std::ranges::find(match, field, &Condition::field);
    if (condition == match.end()) continue;
    condition->values = simplest(field, condition->values, free_values(forbidden, match, field));
  }
  return match;
}

std::size_t MatchFitter::raggedness(const Match& match) const {
  std::size_t ragged = 0;
  for (const auto& [field, values] : match) {
    const Header header = schema_.fields[field].header;
    const double all = domains_[field].size();
    if (has_prefixes(header)) {
      for (const Range& range : values.ranges()) {
        ragged += std::max<std::size_t>(terms_of(header, range), 2) - 2;
      }
    } else if (all > kFewValues && values.size() > all / 2) {
      ragged += 2 * (values.ranges().size() - 1);
    }
  }
  return ragged;
}

}  // namespace nkprobe
