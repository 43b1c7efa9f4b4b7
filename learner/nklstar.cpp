// nklstar with the stepping generaliser.
#include "learner/generaliser/generaliser.hpp"
#include "learner/observation_table.hpp"
#include "learner/strategy.hpp"
#include "learner/unfolding.hpp"

namespace nkprobe {
namespace {

class Nklstar : public Strategy {
 public:
  explicit Nklstar(const Workspace& workspace)
      : workspace_(workspace),
        table_(workspace.queries, /*apart=*/true),
        generaliser_(workspace.spps, workspace.queries.packets(), workspace.fields,
                     workspace.scope) {}

  Automaton refine(std::span<const WordId> counterexamples, const Automaton& refuted) override {
    for (const WordId word : with_confirmed_strings(workspace_, counterexamples, refuted)) {
      table_.add(word);
    }
    for (const ObservationTable::TableId id : table_.settle()) enter_evidence(id);
    return generaliser_.hypothesis();
  }

  void forget_spps() override { generaliser_.forget_spps(); }

 private:
  using PacketTable = ObservationTable::PacketTable;

  // First packets are at the start state, and other rows at the lowest later state that is free.
  // A row that accepts nothing gets no state, and no transition leads to it.
  static std::optional<StateId> glob(const PacketTable& table, ObservationTable::RowId row) {
    if (row == table.start_row) return 0;
    if (table.rows[row].rank == ObservationTable::kNone) return std::nullopt;
    return table.rows[row].rank + 1;
  }

  // The evidence automaton's pairs for one input packet.
  void enter_evidence(ObservationTable::TableId id) {
    const PacketTable& table = table_[id];
    const Queries& queries = workspace_.queries;
    std::vector<Successors> outputs(table.rows.size());
    for (const ObservationTable::Step& step : table_.steps(id)) {
      const PacketTable& next = table_[step.table];
      if (const auto to = glob(next, step.to)) outputs[step.from].push_back({*to, next.packet});
    }
    for (ObservationTable::RowId row = 0; row < table.rows.size(); ++row) {
      const auto state = glob(table, row);
      if (!state) continue;
      for (std::size_t column = 0; column < table.suffixes.size(); ++column) {
        const WordId suffix = table.suffixes[column];
        if (table.rows[row].cells[column] != 0 && queries.tail(suffix) == kEmptyWord) {
          outputs[row].push_back({kObserved, queries.head(suffix)});
        }
      }
      generaliser_.set(*state, table.packet, std::move(outputs[row]));
    }
  }

  const Workspace& workspace_;
  ObservationTable table_;
  Generaliser generaliser_;
};

}  // namespace

std::unique_ptr<Strategy> make_nklstar(const Workspace& workspace) {
  return std::make_unique<Nklstar>(workspace);
}

std::vector<WordId> with_confirmed_strings(const Workspace& workspace,
                                           std::span<const WordId> counterexamples,
                                           const Automaton& hypothesis) {
  constexpr std::size_t kStringsPerPacket = 256;
  Queries& queries = workspace.queries;
  const Automaton nothing;
  absl::flat_hash_set<PacketId> seen;
  std::vector<WordId> predicted;
  for (const WordId word : counterexamples) {
    if (!seen.insert(queries.head(word)).second) continue;
    const Packet& first = queries.packets()[queries.head(word)];
    for (const GuardedString& string :
         strings_from(workspace.spps, first, hypothesis, nothing, kStringsPerPacket)) {
      predicted.push_back(queries.intern(string));
      queries.want(predicted.back());
    }
  }
  std::vector<WordId> words(counterexamples.begin(), counterexamples.end());
  for (const WordId word : predicted) {
    if (queries.answer(word)) words.push_back(word);
  }
  return words;
}

}  // namespace nkprobe
