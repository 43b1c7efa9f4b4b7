// The canonical learner: L* with a packet table for every packet.
//
// Its packets are all combinations of the fields' values in scope. Where the scope is unbounded,
// they are those of the values that counterexamples have shown, and each of those stands for the
// values up to the next.
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "learner/learner.hpp"
#include "learner/netkat/branches.hpp"
#include "learner/strategy.hpp"

namespace nkprobe {
namespace {

class PnkaLearner : public Strategy {
 public:
  explicit PnkaLearner(const Workspace& workspace)
      : spps_(workspace.spps),
        queries_(workspace.queries),
        scope_(workspace.scope),
        values_(workspace.fields.size()) {
    for (FieldId field = 0; field < values_.size(); ++field) {
      const ValueSet values = values_in(spps_, scope_, field);
      if (values == ValueSet::all()) continue;
      require_enumerable(values.size());
      for (const Range& range : values.ranges()) {
        for (Unsigned i = 0; i <= distance(range.lo, range.hi); ++i) {
          values_[field].insert(advance(range.lo, i));
        }
      }
    }
  }

  Automaton first_hypothesis() override {
    if (std::ranges::any_of(values_, &std::set<Value>::empty)) return {};
    return refine({}, {});
  }

  Automaton refine(std::span<const WordId> counterexamples, const Automaton& /*refuted*/) override {
    for (const WordId word : counterexamples) {
      Prefix prefix;
      for (WordId rest = word; rest != kEmptyWord; rest = queries_.tail(rest)) {
        const Packet& packet = queries_.packets()[queries_.head(rest)];
        for (FieldId field = 0; field < packet.size(); ++field) {
          values_[field].insert(packet[field]);
        }
        prefix.push_back(queries_.head(rest));
        if (queries_.tail(rest) != kEmptyWord) access_.insert(prefix);
      }
    }
    list_packets();
    do {
      extend();
    } while (make_closed() || make_consistent());
    return hypothesis();
  }

 private:
  using Prefix = std::vector<PacketId>;
  using Row = std::pair<PacketId, std::string>;  // A state: its packet, and its cells.

  void list_packets() {
    std::vector<Packet> packets{{}};
    double count = 1;
    for (const std::set<Value>& values : values_) count *= static_cast<double>(values.size());
    require_enumerable(count);
    for (const std::set<Value>& values : values_) {
      std::vector<Packet> longer;
      for (const Packet& packet : packets) {
        for (const Value value : values) longer.emplace_back(packet).push_back(value);
      }
      packets = std::move(longer);
    }
    for (const Packet& packet : packets) {
      const PacketId id = queries_.packets().intern(packet);
      if (suffixes_.contains(id)) continue;
      for (auto& [other, suffixes] : suffixes_) {
        suffixes.push_back(queries_.prepend(id, kEmptyWord));
      }
      std::vector<WordId>& own = suffixes_[id];
      for (const auto& [other, unused] : suffixes_) {
        own.push_back(queries_.prepend(other, kEmptyWord));
      }
      if (spps_.holds(scope_, packet)) access_.insert({id});
    }
  }

  static Prefix followed(Prefix prefix, PacketId packet) {
    prefix.push_back(packet);
    return prefix;
  }
  Row row_of(const Prefix& prefix) const { return {prefix.back(), cells_.at(prefix)}; }

  // Fills the rows of the access prefixes and of their extensions by every packet.
  void extend() {
    std::vector<std::pair<std::string*, WordId>> empty;
    const auto list = [&](const Prefix& prefix) {
      std::string& cells = cells_[prefix];
      const std::vector<WordId>& suffixes = suffixes_[prefix.back()];
      for (std::size_t column = cells.size(); column < suffixes.size(); ++column) {
        WordId word = suffixes[column];
        for (auto at = prefix.rbegin(); at != prefix.rend(); ++at) {
          word = queries_.prepend(*at, word);
        }
        queries_.want(word);
        empty.emplace_back(&cells, word);
      }
    };
    for (const Prefix& prefix : access_) {
      if (prefix.size() == 1) list(prefix);
      for (const auto& [packet, unused] : suffixes_) list(followed(prefix, packet));
      for (const auto& [cells, word] : std::exchange(empty, {})) {
        cells->push_back(queries_.answer(word) ? 1 : 0);
      }
    }
  }

  // Both return whether they changed the table.
  bool make_closed() {
    std::set<Row> rows;
    for (const Prefix& prefix : access_) rows.insert(row_of(prefix));
    const std::size_t before = rows.size();
    for (const auto& [prefix, cells] : cells_) {
      if (rows.emplace(prefix.back(), cells).second) access_.insert(prefix);
    }
    return rows.size() > before;
  }

  bool make_consistent() {
    std::map<Row, const Prefix*> first;
    std::set<PacketId> widened;
    for (const Prefix& prefix : access_) {
      const Prefix& other = *first.try_emplace(row_of(prefix), &prefix).first->second;
      for (const auto& [packet, suffixes] : suffixes_) {
        if (&other == &prefix || widened.contains(prefix.back())) break;
        const std::string& a = cells_[followed(prefix, packet)];
        const std::string& b = cells_[followed(other, packet)];
        if (a == b) continue;
        const auto column = static_cast<std::size_t>(std::ranges::mismatch(a, b).in1 - a.begin());
        suffixes_[prefix.back()].push_back(queries_.prepend(packet, suffixes[column]));
        widened.insert(prefix.back());
      }
    }
    return !widened.empty();
  }

  // The pair, for every packet that `from` stands for.
  Spp lifted(PacketId from, PacketId to) {
    const Packet& in = queries_.packets()[from];
    const Packet& out = queries_.packets()[to];
    Spp pair = kSkip;
    for (auto field = static_cast<FieldId>(in.size()); field-- > 0;) {
      const std::set<Value>& values = values_[field];
      std::vector<Run> runs{{in[field] == *values.begin() ? kMinValue : in[field], pair}};
      if (out[field] != in[field]) runs[0] = {runs[0].lo, kDrop, {{out[field], pair}}};
      if (const auto next = values.upper_bound(in[field]); next != values.end()) {
        runs.push_back({*next});
      }
      pair = spps_.make(field, std::move(runs));
    }
    return pair;
  }

  // States of different packets share a number, since each label tests for its packet.
  Automaton hypothesis() {
    std::map<Row, StateId> numbers;
    std::map<PacketId, StateId> counts;
    std::map<std::pair<StateId, PacketId>, const Prefix*> members;
    for (const Prefix& prefix : access_) {
      const auto [at, added] = numbers.try_emplace(row_of(prefix), counts[prefix.back()] + 1);
      if (added) members[{++counts[prefix.back()], prefix.back()}] = &prefix;
      if (prefix.size() == 1) members[{0, prefix.back()}] = &prefix;
    }
    std::map<StateId, std::vector<Spp>> observations;
    std::map<std::pair<StateId, StateId>, std::vector<Spp>> transitions;
    for (const auto& [state, prefix] : members) {
      const auto& [id, packet] = state;
      const std::vector<WordId>& suffixes = suffixes_[packet];
      for (std::size_t column = 0; column < suffixes.size(); ++column) {
        if (queries_.tail(suffixes[column]) != kEmptyWord || cells_[*prefix][column] == 0) continue;
        observations[id].push_back(lifted(packet, queries_.head(suffixes[column])));
      }
      for (const auto& [next, unused] : suffixes_) {
        transitions[{id, numbers.at(row_of(followed(*prefix, next)))}].push_back(
            lifted(packet, next));
      }
    }
    Automaton automaton;
    if (!members.empty()) automaton.states.resize(members.rbegin()->first.first + 1);
    for (auto& [id, pairs] : observations) automaton.states[id].observation = spps_.unite(pairs);
    for (auto& [ends, pairs] : transitions) {
      automaton.states[ends.first].transitions.push_back({ends.second, spps_.unite(pairs)});
    }
    return automaton;
  }

  SppManager& spps_;
  Queries& queries_;
  Spp scope_;
  std::vector<std::set<Value>> values_;  // By field.
  std::set<Prefix> access_;
  std::map<PacketId, std::vector<WordId>> suffixes_;  // Has every packet.
  std::map<Prefix, std::string> cells_;
};

}  // namespace

void require_enumerable(double packets) {
  if (packets <= kMostPnkaPackets) return;
  throw Unlearnable(fmt::format(
      "the pnka algorithm enumerates its packet space, and can take {} packets; this target has at "
      "least {:.6g}. Use nklstar",
      kMostPnkaPackets, packets));
}

std::unique_ptr<Strategy> make_pnka_learner(const Workspace& workspace) {
  return std::make_unique<PnkaLearner>(workspace);
}

}  // namespace nkprobe
