#include "learner/chart/scope.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace nkprobe {
namespace {

void require_of_scope(bool condition, const char* what) {
  if (!condition) throw std::invalid_argument(what);
}

}  // namespace

ChartScope::ChartScope(Product values) : entries_{std::move(values)} {
  for (FieldId field = 0; field < entries_[0].size(); ++field) {
    const ValueSet& set = entries_[0][field];
    require_of_scope(!set.empty(), "each field of a chart's scope needs a value");
    if (set.lowest() != set.highest()) levels_.push_back(field);
  }
}

ChartScope::ChartScope(std::vector<Product> entries, FieldId selector, std::vector<FieldId> levels)
    : entries_(std::move(entries)), selector_(selector), levels_(std::move(levels)) {
  require_of_scope(!entries_.empty(), "a chart's scope needs an entry");
  const std::size_t fields = entries_[0].size();
  const auto is_level = [&](FieldId field) { return field < fields && field != selector; };
  require_of_scope(selector < fields && std::all_of(levels_.begin(), levels_.end(), is_level),
                   "a chart's selector and levels must be different fields of its packets");
  for (const Product& entry : entries_) {
    require_of_scope(entry.size() == fields, "a chart's entries must have the same fields");
    for (FieldId field = 0; field < fields; ++field) {
      require_of_scope(!entry[field].empty(), "each field of a chart's scope needs a value");
      require_of_scope(entry[field].lowest() == entry[field].highest() ||
                           std::find(levels_.begin(), levels_.end(), field) != levels_.end(),
                       "a field with several values must be a level of the chart");
    }
    require_of_scope(selected_.empty() || selected_.back() < entry[selector].lowest(),
                     "a chart's entries must ascend by their selector");
    selected_.push_back(entry[selector].lowest());
  }
}

std::size_t ChartScope::entry_of(const Packet& packet) const {
  if (entries_.size() == 1) return 0;
  const auto at = std::lower_bound(selected_.begin(), selected_.end() - 1, packet[selector_]);
  return static_cast<std::size_t>(at - selected_.begin());
}

bool ChartScope::contains(const Packet& packet) const {
  if (packet.size() != entries_[0].size()) return false;
  const Product& entry = entries_[entry_of(packet)];
  for (FieldId field = 0; field < packet.size(); ++field) {
    if (!entry[field].contains(packet[field])) return false;
  }
  return true;
}

Packet ChartScope::lowest(std::size_t entry) const {
  Packet packet;
  for (const ValueSet& values : entries_[entry]) packet.push_back(values.lowest());
  return packet;
}

}  // namespace nkprobe
