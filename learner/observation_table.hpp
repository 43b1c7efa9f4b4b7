// The partial observation table of nklstar.
#pragma once

#include <string>
#include <vector>

#include "learner/queries.hpp"

namespace nkprobe {

// One packet table for each packet seen so far. A table's prefixes end in its packet, and they fall
// into rows by what the teacher says of each suffix. Tables only grow: rows split and never merge,
// and they keep their numbers. All work is in proportion to the tables that new strings touch.
class ObservationTable {
 public:
  using TableId = std::uint32_t;
  using RowId = std::uint32_t;
  static constexpr std::uint32_t kNone = std::numeric_limits<std::uint32_t>::max();

  struct Row {
    std::string cells;           // For each suffix, 1 if the target accepts it here and else 0.
    std::uint32_t rank = kNone;  // Its number among the table's rows that accept anything.
  };
  struct PacketTable {
    PacketId packet = 0;
    RowId start_row = kNone;  // The row of the prefix that is the packet alone.
    std::vector<WordId> suffixes;
    std::vector<Row> rows;
  };
  // Some prefix in row `from`, followed by the packet of `table`, is in row `to` of that table.
  struct Step {
    RowId from = 0;
    TableId table = 0;
    RowId to = 0;
    auto operator<=>(const Step&) const = default;
  };

  // With `apart`, a packet that starts a string has a second table for that prefix alone, and a
  // prefix of an accepted string is always given a suffix that shows it.
  ObservationTable(Queries& queries, bool apart) : queries_(queries), apart_(apart) {}

  // The paper's `update`: enters every prefix and every suffix of the string.
  void add(WordId word);
  // Fills the new cells and makes the table consistent. Returns the tables whose rows or steps may
  // have changed since the last call, in ascending order.
  std::vector<TableId> settle();

  const PacketTable& operator[](TableId id) const { return tables_[id].view; }
  std::vector<Step> steps(TableId id) const;  // Sorted, each once.

 private:
  using PrefixId = std::uint32_t;
  struct Prefix {
    PrefixId parent = kNone;
    TableId table = 0;
    RowId row = kNone;
    PrefixId first_child = kNone;
    PrefixId next_sibling = kNone;
    WordId first_suffix = kEmptyWord;  // The prefix was first seen with this suffix...
    WordId first_word = kEmptyWord;    // ...in this string, which saves spelling that one again.
  };
  struct Table {
    PacketTable view;
    std::vector<PrefixId> prefixes;
    std::uint32_t live_rows = 0;
    bool stale = false;  // It has empty cells.
  };

  TableId table_for(PacketId packet, bool starts);
  PrefixId extend(PrefixId parent, WordId rest, WordId word);
  void add_suffix(TableId id, WordId suffix);
  void mark_stale(TableId id);
  WordId concatenate(PrefixId id, WordId suffix);
  void list_empty_cells(TableId id, std::vector<WordId>& cells);
  void fill(TableId id, std::span<const WordId>& cells, std::vector<TableId>& touched);
  void separate(TableId id);

  Queries& queries_;
  bool apart_;
  std::deque<Table> tables_;
  std::vector<TableId> table_index_;  // Two entries for each packet.
  std::deque<Prefix> prefixes_;
  absl::flat_hash_map<std::pair<PrefixId, PacketId>, PrefixId> prefix_index_;
  std::vector<TableId> stale_;
};

}  // namespace nkprobe
