#include "learner/observation_table.hpp"

#include <algorithm>

namespace nkprobe {
namespace {

template <typename T>
void sort_unique(std::vector<T>& items) {
  std::sort(items.begin(), items.end());
  items.erase(std::unique(items.begin(), items.end()), items.end());
}

}  // namespace

ObservationTable::TableId ObservationTable::table_for(PacketId packet, bool starts) {
  const std::size_t slot = 2 * std::size_t{packet} + (starts && apart_ ? 1 : 0);
  if (slot >= table_index_.size()) table_index_.resize(2 * slot + 2, kNone);
  if (table_index_[slot] == kNone) {
    table_index_[slot] = static_cast<TableId>(tables_.size());
    tables_.emplace_back().view.packet = packet;
  }
  return table_index_[slot];
}

void ObservationTable::mark_stale(TableId id) {
  if (!std::exchange(tables_[id].stale, true)) stale_.push_back(id);
}

void ObservationTable::add_suffix(TableId id, WordId suffix) {
  std::vector<WordId>& suffixes = tables_[id].view.suffixes;
  if (std::find(suffixes.begin(), suffixes.end(), suffix) != suffixes.end()) return;
  suffixes.push_back(suffix);
  mark_stale(id);
}

ObservationTable::PrefixId ObservationTable::extend(PrefixId parent, WordId rest, WordId word) {
  const PacketId packet = queries_.head(rest);
  const auto id = static_cast<PrefixId>(prefixes_.size());
  const auto [at, added] = prefix_index_.try_emplace({parent, packet}, id);
  if (!added) return at->second;
  const TableId table = table_for(packet, parent == kNone);
  const PrefixId sibling =
      parent == kNone ? kNone : std::exchange(prefixes_[parent].first_child, id);
  prefixes_.push_back({parent, table, kNone, kNone, sibling, queries_.tail(rest), word});
  tables_[table].prefixes.push_back(id);
  mark_stale(table);
  return id;
}

void ObservationTable::add(WordId word) {
  PrefixId prefix = kNone;
  for (WordId rest = word; queries_.tail(rest) != kEmptyWord; rest = queries_.tail(rest)) {
    prefix = extend(prefix, rest, word);
    add_suffix(prefixes_[prefix].table, queries_.tail(rest));
  }
}

WordId ObservationTable::concatenate(PrefixId id, WordId suffix) {
  for (; id != kNone; id = prefixes_[id].parent) {
    if (prefixes_[id].first_suffix == suffix) return prefixes_[id].first_word;
    suffix = queries_.prepend(tables_[prefixes_[id].table].view.packet, suffix);
  }
  return suffix;
}

void ObservationTable::list_empty_cells(TableId id, std::vector<WordId>& cells) {
  const PacketTable& table = tables_[id].view;
  for (const PrefixId prefix : tables_[id].prefixes) {
    const RowId row = prefixes_[prefix].row;
    const std::size_t filled = row == kNone ? 0 : table.rows[row].cells.size();
    for (std::size_t column = filled; column < table.suffixes.size(); ++column) {
      cells.push_back(concatenate(prefix, table.suffixes[column]));
      queries_.want(cells.back());
    }
  }
}

// Takes this table's cells off the front of `cells`. The first prefix of each row keeps the row.
void ObservationTable::fill(TableId id, std::span<const WordId>& cells,
                            std::vector<TableId>& touched) {
  Table& table = tables_[id];
  std::vector<Row>& rows = table.view.rows;
  const std::size_t width = table.view.suffixes.size();
  const std::size_t old_width = rows.empty() ? 0 : rows[0].cells.size();
  for (const PrefixId member : table.prefixes) {
    Prefix& prefix = prefixes_[member];
    if (prefix.row != kNone && old_width == width) continue;
    std::string line = prefix.row == kNone ? "" : rows[prefix.row].cells.substr(0, old_width);
    for (; line.size() < width; cells = cells.subspan(1)) {
      line.push_back(queries_.answer(cells.front()) ? 1 : 0);
    }
    if (prefix.row != kNone && rows[prefix.row].cells.size() < width) rows[prefix.row].cells = line;
    const auto same =
        std::find_if(rows.begin(), rows.end(), [&](const Row& row) { return row.cells == line; });
    prefix.row = static_cast<RowId>(same - rows.begin());
    if (same == rows.end()) rows.push_back({line, kNone});
    Row& row = rows[prefix.row];
    if (row.rank == kNone && line.find(1) != std::string::npos) row.rank = table.live_rows++;
    if (prefix.parent == kNone) {
      table.view.start_row = prefix.row;
    } else {
      touched.push_back(prefixes_[prefix.parent].table);
    }
  }
  table.stale = false;
  touched.push_back(id);
}

std::vector<ObservationTable::Step> ObservationTable::steps(TableId id) const {
  std::vector<Step> found;
  for (const PrefixId member : tables_[id].prefixes) {
    const Prefix& from = prefixes_[member];
    for (PrefixId next = from.first_child; next != kNone; next = prefixes_[next].next_sibling) {
      const Step step{from.row, prefixes_[next].table, prefixes_[next].row};
      if (found.empty() || found.back() != step) found.push_back(step);
    }
  }
  sort_unique(found);
  return found;
}

// The paper's `mkConsistent`: where equal rows lead by one packet to different rows, the suffix
// that tells those apart is lengthened by the packet.
void ObservationTable::separate(TableId id) {
  const std::vector<Step> all = steps(id);
  const PacketTable& table = tables_[id].view;
  for (std::size_t i = 0; i < all.size(); ++i) {
    const PacketTable& next = tables_[all[i].table].view;
    const std::string& cells = next.rows[all[i].to].cells;
    std::size_t column = std::string::npos;
    if (i > 0 && all[i - 1].from == all[i].from && all[i - 1].table == all[i].table) {
      const std::string& other = next.rows[all[i - 1].to].cells;
      column = static_cast<std::size_t>(
          std::mismatch(cells.begin(), cells.end(), other.begin()).first - cells.begin());
    } else if (apart_ && table.rows[all[i].from].rank == kNone) {
      column = cells.find(1);
    }
    if (column < cells.size()) add_suffix(id, queries_.prepend(next.packet, next.suffixes[column]));
  }
}

std::vector<ObservationTable::TableId> ObservationTable::settle() {
  std::vector<TableId> changed;
  while (!stale_.empty()) {
    const std::vector<TableId> stale = std::exchange(stale_, {});
    std::vector<WordId> cells;
    for (const TableId id : stale) list_empty_cells(id, cells);
    std::vector<TableId> touched;
    std::span<const WordId> rest = cells;
    for (const TableId id : stale) fill(id, rest, touched);
    sort_unique(touched);
    for (const TableId id : touched) separate(id);
    changed.insert(changed.end(), touched.begin(), touched.end());
  }
  sort_unique(changed);
  return changed;
}

}  // namespace nkprobe
