#include "agent/import/results.hpp"

#include <algorithm>

namespace nkprobe::imports {
namespace {

using Kind = Term::Kind;

Term initial_term(Key key) {
  if (is_packet_key(key)) return copy_of(key);
  if (key == Key::kOut || key == Key::kNextHop) return any_value();
  return constant(key == Key::kState ? kStateInvalid : 0);
}

// `old` with the bits of `mask` from `fresh`.
Term blended(Key key, const Term& old, const Term& fresh, Unsigned mask, bool ipv6) {
  const Range range = range_of(key, ipv6);
  const Unsigned all = is_packet_key(key) && key != Key::kIn ? distance(range.lo, range.hi)
                       : key == Key::kRecent                 ? ~Unsigned{0}
                       : key == Key::kMetadata               ? low_bits(64)
                                                             : low_bits(32);
  const Unsigned kept = all & ~mask;
  if (kept == 0) return fresh;
  if (kept == all) return old;
  if (fresh.kind != Kind::kConstant) return any_value();
  const Unsigned bits = distance(range.lo, fresh.value) & mask;
  if (old.kind == Kind::kConstant) {
    return constant(advance(range.lo, bits | (distance(range.lo, old.value) & kept)));
  }
  if (!is_address(key) || old.kind != Kind::kSent || (kept & (kept + 1)) != 0) return any_value();
  int length = ipv6 ? 128 : 32;
  for (Unsigned host = kept; host != 0; host >>= 1U) --length;
  return {Kind::kPrefixMap, advance(range.lo, bits), old.from, length};
}

// The packets that lie in more than one of the sets, and those that lie in any.
std::pair<Spp, Spp> overlap_and_union(SppManager& spps, std::span<const Spp> sets) {
  if (sets.size() == 1) return {kDrop, sets[0]};
  const auto [left_overlap, left] = overlap_and_union(spps, sets.first(sets.size() / 2));
  const auto [right_overlap, right] = overlap_and_union(spps, sets.subspan(sets.size() / 2));
  return {spps.unite({left_overlap, right_overlap, spps.intersect(left, right)}),
          spps.unite(left, right)};
}

Results settled(const std::vector<const Leaf*>& leaves) {
  std::map<int, Result> by_choice;
  const bool unchosen =
      std::ranges::any_of(leaves, [](const Leaf* leaf) { return leaf->choice == 0; });
  for (const Leaf* leaf : leaves) {
    Result& result = by_choice.try_emplace(unchosen ? 0 : leaf->choice, leaf->result).first->second;
    if (result.fate == Fate::kDropped && leaf->result.fate == Fate::kDropped &&
        result != leaf->result) {
      result.reply.reset();
    } else if (result != leaf->result || result.fate == Fate::kUnknown) {
      return {Result{}};
    }
  }
  Results results;
  for (auto& [choice, result] : by_choice) results.push_back(std::move(result));
  std::sort(results.begin(), results.end());
  results.erase(std::unique(results.begin(), results.end()), results.end());
  return results;
}

bool may_be_any_drop(const Result& result) {
  return result.fate == Fate::kElsewhere || (result.fate == Fate::kDropped && !result.reply);
}

// The packets for which two results look the same on a wire.
Spp alike(SppManager& spps, const Result& a, const Result& b) {
  const auto unseen = [](const Result& it) {
    return it.fate == Fate::kDropped || it.fate == Fate::kElsewhere;
  };
  if (unseen(a) && unseen(b))
    return may_be_any_drop(a) || may_be_any_drop(b) || a == b ? kSkip : kDrop;
  if (a.fate != b.fate || a.exits.size() != b.exits.size()) return kDrop;
  Spp packets = kSkip;
  for (std::size_t i = 0; i < a.exits.size(); ++i) {
    if (a.exits[i].interface != b.exits[i].interface) return kDrop;
    for (const Exit* exit : {&a.exits[i], &b.exits[i]}) {
      const Settings& others = (exit == &a.exits[i] ? b : a).exits[i].settings;
      for (const auto& [key, term] : exit->settings) {
        const Term other = term_of(others, key);
        if (term == other || term.kind == Kind::kAny || other.kind == Kind::kAny) continue;
        if (term.kind != Kind::kConstant || other != copy_of(key)) return kDrop;
        packets = spps.intersect(packets, spps.test(field_of(key), term.value));
      }
    }
  }
  return packets;
}

}  // namespace

Term term_of(const Settings& settings, Key key) {
  for (const auto& [held, term] : settings) {
    if (held == key) return term;
  }
  return initial_term(key);
}

void apply_set(Settings& settings, const Step& step, bool ipv6) {
  Term term = step.term;
  Unsigned mask = step.mask;
  if (term.kind == Kind::kSent) {
    const Value less = term.value;
    term = term_of(settings, term.from);
    if (term.kind == Kind::kSent) term.value += less;
    if (term.kind == Kind::kConstant) term.value -= less;
  } else if (term.kind == Kind::kPrefixMap) {
    mask = ~low_bits((ipv6 ? 128 : 32) - term.length);
    term = constant(term.value);
  }
  term = blended(step.key, term_of(settings, step.key), term, mask, ipv6);
  std::erase_if(settings, [&](const auto& setting) { return setting.first == step.key; });
  if (term == initial_term(step.key)) return;
  settings.emplace(
      std::ranges::find_if(settings, [&](const auto& it) { return it.first > step.key; }), step.key,
      term);
}

std::optional<Value> value_of(const Term& term, const Packet& packet, bool ipv6) {
  if (term.kind == Kind::kConstant) return term.value;
  if (term.kind == Kind::kAny) return std::nullopt;
  const Value sent = packet[field_of(term.from)];
  if (term.kind == Kind::kSent) return sent - term.value;
  const Unsigned host = low_bits((ipv6 ? 128 : 32) - term.length);
  return advance(term.value, distance(range_of(term.from, ipv6).lo, sent) & host);
}

bool is_unknown(const Results& results) { return results.front().fate == Fate::kUnknown; }

Regions settle(SppManager& spps, const Leaves& leaves) {
  std::vector<Spp> sets;
  for (const auto& [leaf, packets] : leaves) sets.push_back(packets);
  if (sets.empty()) return {};
  const Spp overlap = overlap_and_union(spps, sets).first;
  std::map<Results, std::vector<Spp>> parts;
  std::vector<std::pair<Spp, std::vector<const Leaf*>>> cells;
  if (overlap != kDrop) cells.push_back({overlap, {}});
  for (const auto& [leaf, packets] : leaves) {
    parts[{leaf.result}].push_back(spps.subtract(packets, overlap));
    const Spp shared = spps.intersect(packets, overlap);
    for (std::size_t i = cells.size(); shared != kDrop && i-- > 0;) {
      const Spp inside = spps.intersect(cells[i].first, shared);
      if (inside == kDrop) continue;
      if (inside != cells[i].first)
        cells.emplace_back(spps.subtract(cells[i].first, inside), cells[i].second);
      cells[i].first = inside;
      cells[i].second.push_back(&leaf);
    }
  }
  for (const auto& [packets, ways] : cells) parts[settled(ways)].push_back(packets);
  Regions regions;
  for (auto& [results, list] : parts) {
    const Spp packets = unite_all(spps, std::move(list));
    if (packets != kDrop) regions.emplace(results, packets);
  }
  return regions;
}

Spp differing(SppManager& spps, const Regions& first, const Regions& second) {
  std::vector<Spp> parts;
  for (const auto& [a, these] : first) {
    for (const auto& [b, those] : second) {
      if (a == b || is_unknown(a)) continue;
      const Spp both = spps.intersect(these, those);
      const bool single = a.size() == 1 && b.size() == 1;
      if (both != kDrop)
        parts.push_back(single ? spps.subtract(both, alike(spps, a[0], b[0])) : both);
    }
  }
  return unite_all(spps, std::move(parts));
}

Spp unite_all(SppManager& spps, std::vector<Spp> sets) {
  if (sets.size() <= 2) return spps.unite(std::move(sets));
  std::vector<std::pair<Range, Spp>> pieces;
  for (const Spp set : sets) {
    if (set == kDrop) continue;
    if (spps.field(set) != field_of(Key::kDst)) return spps.unite(std::move(sets));
    const std::span<const Run> runs = spps.runs(set);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      if (runs[i].keep != kDrop) pieces.emplace_back(span_of(runs, i), runs[i].keep);
    }
  }
  std::sort(pieces.begin(), pieces.end());
  std::vector<Run> runs;
  for (const auto& [range, rest] : pieces) {
    if (!runs.empty() && (runs.back().keep != kDrop || runs.back().lo > range.lo)) {
      return spps.unite(std::move(sets));
    }
    if (!runs.empty() && runs.back().lo == range.lo) runs.pop_back();
    runs.push_back({range.lo, rest, {}});
    if (range.hi != kMaxValue) runs.push_back({range.hi + 1, kDrop, {}});
  }
  return spps.make(field_of(Key::kDst), std::move(runs));
}

}  // namespace nkprobe::imports
