// nklstar as published: an EPP for each observation and transition, with determinising pairs.
#include <set>

#include "learner/observation_table.hpp"
#include "learner/paper/epp.hpp"
#include "learner/strategy.hpp"

namespace nkprobe {
namespace {

class PaperNklstar : public Strategy {
 public:
  explicit PaperNklstar(const Workspace& workspace)
      : spps_(workspace.spps), queries_(workspace.queries), table_(queries_, /*apart=*/false) {}

  Automaton refine(std::span<const WordId> counterexamples, const Automaton& /*refuted*/) override {
    for (const WordId word : counterexamples) table_.add(word);
    std::set<TableId> changed;
    const std::size_t old_count = states_.size();
    for (const TableId id : table_.settle()) {
      if (id >= entered_.size()) entered_.resize(id + 1);
      const PacketTable& table = table_[id];
      changed.insert(id);
      if (std::exchange(entered_[id].start_row, table.start_row) != table.start_row) {
        changed.insert(entered_[id].sources.begin(), entered_[id].sources.end());
      }
      const std::size_t count = table.rows.size() + (table.start_row == kNone ? 1 : 0);
      states_.resize(std::max(states_.size(), count));
    }
    if (states_.size() > old_count) {
      // A new state needs a determinising pair for every transition so far.
      for (TableId id = 0; id < entered_.size(); ++id) changed.insert(id);
    }
    for (const TableId id : changed) enter_evidence(id);
    return symbolic();
  }

  void forget_spps() override {
    for (Evidence& state : states_) {
      state.observation.forget_spps();
      for (auto& [target, epp] : state.transitions) epp.forget_spps();
    }
  }

 private:
  using TableId = ObservationTable::TableId;
  using PacketTable = ObservationTable::PacketTable;
  static constexpr auto kNone = ObservationTable::kNone;

  struct Evidence {
    Epp observation;
    std::map<StateId, Epp> transitions;
  };
  struct Entered {
    ObservationTable::RowId start_row = kNone;
    std::set<TableId> sources;                     // The tables with a step into this one.
    std::vector<std::pair<Epp*, PacketId>> pairs;  // What its packet was entered with.
  };

  static StateId glob(const PacketTable& table, ObservationTable::RowId row) {
    if (row == table.start_row) return 0;
    return row < table.start_row ? row + 1 : row;
  }

  void enter_evidence(TableId id) {
    const PacketTable& table = table_[id];
    const PacketPool& packets = queries_.packets();
    auto& pairs = entered_[id].pairs;
    for (const auto& [epp, out] : pairs) epp->remove(packets[table.packet], packets[out]);
    pairs.clear();
    const auto enter = [&](Epp& epp, PacketId out, bool label) {
      epp.update(packets[table.packet], packets[out], label);
      pairs.emplace_back(&epp, out);
    };
    for (const ObservationTable::Step& step : table_.steps(id)) {
      const PacketTable& next = table_[step.table];
      entered_[step.table].sources.insert(id);
      for (StateId to = 0; to < states_.size(); ++to) {
        enter(states_[glob(table, step.from)].transitions[to], next.packet,
              to == glob(next, step.to));
      }
    }
    for (ObservationTable::RowId row = 0; row < table.rows.size(); ++row) {
      for (std::size_t column = 0; column < table.suffixes.size(); ++column) {
        const WordId suffix = table.suffixes[column];
        if (queries_.tail(suffix) != kEmptyWord) continue;
        enter(states_[glob(table, row)].observation, queries_.head(suffix),
              table.rows[row].cells[column] != 0);
      }
    }
  }

  // The paper's sym: each transition gives up what any other from its state also has.
  Automaton symbolic() {
    Automaton automaton{std::vector<State>(states_.size())};
    for (std::size_t id = 0; id < states_.size(); ++id) {
      State& state = automaton.states[id];
      state.observation = states_[id].observation.hypothesis(spps_);
      for (auto& [target, epp] : states_[id].transitions) {
        Spp label = epp.hypothesis(spps_);
        for (auto& [other, rival] : states_[id].transitions) {
          if (other != target) label = spps_.subtract(label, rival.hypothesis(spps_));
        }
        if (label != kDrop) state.transitions.push_back({target, label});
      }
    }
    return automaton;
  }

  SppManager& spps_;
  Queries& queries_;
  ObservationTable table_;
  std::deque<Evidence> states_;
  std::vector<Entered> entered_;  // By table.
};

}  // namespace

std::unique_ptr<Strategy> make_paper_nklstar(const Workspace& workspace) {
  return std::make_unique<PaperNklstar>(workspace);
}

}  // namespace nkprobe
