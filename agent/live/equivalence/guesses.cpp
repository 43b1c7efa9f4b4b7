// The stages that try particular values: the user's hints, and those that rules often name.
#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

// Services that filters and markers commonly single out.
constexpr std::array kWellKnownPorts{
    20,   21,   22,   23,   25,   53,   67,   68,   69,   80,   88,   110,   111,
    119,  123,  135,  137,  138,  139,  143,  161,  162,  179,  389,  443,   445,
    465,  500,  514,  520,  587,  636,  853,  873,  993,  995,  1080, 1194,  1433,
    1521, 1701, 1723, 1812, 1883, 1900, 2049, 3128, 3306, 3389, 4500, 4789,  5060,
    5061, 5353, 5432, 5900, 6379, 6443, 6667, 8000, 8080, 8443, 9200, 11211, 27017};
constexpr Range kLowValues{0, 1023};
constexpr Unsigned kSmallField = 4096;
constexpr std::uint64_t kFewestSlices = 16;  // Of each wide field, in the grid.
constexpr std::uint64_t kHintContexts = 16;

using Pinned = std::map<FieldId, Value>;

// Values to try, and in how many contexts to try each.
struct Guesses {
  Guesses(std::vector<Pinned> values, std::uint64_t allowance, std::uint64_t at_least)
      : all(std::move(values)),
        contexts(std::max<std::uint64_t>(at_least, all.empty() ? 0 : allowance / all.size())) {}

  std::uint64_t most_cells() const { return contexts - contexts / 4; }

  std::vector<Pinned> all;
  std::uint64_t contexts;
};

// Numbers the cells of a grid over the entries and the fields that are not pinned. It is as fine as
// `most_cells` allows.
class Grid {
 public:
  Grid(const Space& space, const Pinned& pinned, std::uint64_t most_cells)
      : space_(space), pinned_(pinned) {
    for (const FieldId field : space.varied()) {
      if (!pinned.contains(field)) fields_.push_back(field);
    }
    while (cells(slices_) < cells(2 * slices_) && cells(2 * slices_) <= most_cells) slices_ *= 2;
    cells_ = std::min(cells(slices_), most_cells);
    std::stable_sort(fields_.begin(), fields_.end(), [&](FieldId a, FieldId b) {
      return slices(0, a, slices_) > slices(0, b, slices_);
    });
  }

  std::uint64_t cells() const { return cells_; }

  struct Cell {
    Packet packet;              // Drawn from the cell.
    std::vector<Range> bounds;  // By field.
  };

  // Fields that the cells are too few to cover are sliced at random.
  Cell cell(std::uint64_t n, Random& random) const {
    std::uint64_t count = cells_;
    const auto pick = [&](std::uint64_t among) {
      if (count < among) return static_cast<std::uint64_t>(random.below(among));
      const std::uint64_t digit = n % among;
      n /= among;
      count /= among;
      return digit;
    };
    const std::size_t entry = pick(space_.entries());
    Cell cell{space_.at(entry, 0), {}};
    for (const auto& [field, value] : pinned_) cell.packet[field] = value;
    for (const Value value : cell.packet) cell.bounds.push_back({value, value});
    for (const FieldId field : fields_) {
      const Domain& domain = space_.domain(entry, field);
      const std::uint64_t among = slices(entry, field, slices_);
      const Unsigned width = domain.last() / among + 1;
      const Unsigned first = pick(among) * width;
      const auto at = [&](Unsigned offset) {
        return domain.at(std::min(first + offset, domain.last()));
      };
      cell.bounds[field] = {at(0), at(width - 1)};
      cell.packet[field] = at(random.up_to(width - 1));
    }
    return cell;
  }

 private:
  static constexpr std::uint64_t kMostCells = 1U << 20;

  std::uint64_t cells(std::uint64_t most_slices) const {
    std::uint64_t count = space_.entries();
    for (const FieldId field : fields_) {
      count = std::min(count * slices(0, field, most_slices), kMostCells);
    }
    return count;
  }

  std::uint64_t slices(std::size_t entry, FieldId field, std::uint64_t most) const {
    const Unsigned last = space_.domain(entry, field).last();
    const bool whole = last < most || field == space_.port_field();
    return whole ? static_cast<std::uint64_t>(last) + 1 : most;
  }

  const Space& space_;
  const Pinned& pinned_;
  std::vector<FieldId> fields_;
  std::uint64_t slices_ = kFewestSlices;
  std::uint64_t cells_ = 0;
};

// Tests the pinned values in the contexts of `guesses`: the cells of a grid, then near boundaries.
// A rule that lets just these values through shows where all seems dropped, and one that drops or
// marks them only where there is a route, so each context is tried in both.
void try_in_contexts(PacketChooser& chooser, const Pinned& pinned, const Guesses& guesses,
                     Random& random, const Test& test) {
  const std::uint64_t count = guesses.contexts;
  const Grid grid(chooser.space(), pinned, guesses.most_cells());
  std::uint64_t known = chooser.space().entries();
  std::vector<FieldId> kept;
  for (std::size_t level = 0; level < chooser.space().varied().size(); ++level) {
    const FieldId field = chooser.space().varied()[level];
    if (pinned.contains(field)) {
      kept.push_back(field);
    } else {
      known = std::min(count, known * chooser.stretches(level).size());
    }
  }
  const std::uint64_t gridded = grid.cells();
  const std::uint64_t total = std::min(count, gridded + 4 * known);
  for (std::uint64_t n = 0; n < gridded; ++n) {
    Grid::Cell cell = grid.cell(n, random);
    test(cell.packet);
    if (chooser.steer_within(cell.packet, cell.bounds, random)) test(cell.packet);
  }
  for (std::uint64_t n = gridded; n < total; ++n) {
    Packet packet = chooser.near_boundaries(random);
    for (const auto& [field, value] : pinned) packet[field] = value;
    test(packet);
    if (!chooser.sees_delivery(packet) && chooser.steer(packet, kept, random)) test(packet);
  }
}

void try_each(PacketChooser& chooser, const std::vector<Guesses>& groups, Random& random,
              const Test& test) {
  for (const Guesses& guesses : groups) {
    for (const Pinned& pinned : guesses.all)
      try_in_contexts(chooser, pinned, guesses, random, test);
  }
}

bool can_pin(const Space& space, FieldId field, Value value) {
  return field != space.port_field() && field != space.switch_field() &&
         space.domain(field).last() > 0 && space.domain(field).values().contains(value);
}

// The ends, within the scope, of the field's hints.
std::vector<Value> hinted_values(const Space& space, const Config& config, FieldId field) {
  std::set<Value> values;
  if (field >= config.hints.size()) return {};
  for (const Range& hint : config.hints[field]) {
    const ValueSet& scope = space.domain(field).values();
    for (const std::optional<Value> end : {scope.ceil(hint.lo), scope.floor(hint.hi)}) {
      if (end && hint.contains(*end) && can_pin(space, field, *end)) values.insert(*end);
    }
  }
  return {values.begin(), values.end()};
}

// Every choice of one hint from each field, or a random `most` of them.
std::vector<Pinned> combinations(const std::map<FieldId, std::vector<Value>>& hints,
                                 std::uint64_t most, Random& random) {
  std::uint64_t product = 1;
  for (const auto& [field, values] : hints) product = std::min(most + 1, product * values.size());
  std::vector<Pinned> all(std::min(product, most));
  for (std::uint64_t n = 0; n < all.size(); ++n) {
    std::uint64_t rest = n;
    for (const auto& [field, values] : hints) {
      all[n][field] = values[product > most ? random.below(values.size()) : rest % values.size()];
      rest /= values.size();
    }
  }
  return all;
}

std::vector<Guesses> hinted(const Space& space, const Config& config, std::uint64_t allowance,
                            Random& random) {
  std::map<FieldId, std::vector<Value>> hints;
  std::vector<Pinned> singles;
  for (const FieldId field : space.varied()) {
    std::vector<Value> values = hinted_values(space, config, field);
    for (const Value value : values) singles.push_back({{field, value}});
    if (!values.empty()) hints[field] = std::move(values);
  }
  std::set<Pinned> packets;
  for (Pinned packet : config.hint_packets) {
    std::erase_if(packet,
                  [&](const auto& item) { return !can_pin(space, item.first, item.second); });
    if (!packet.empty()) packets.insert(std::move(packet));
  }
  // However many hints there are, each is tried from every port.
  const auto ports = static_cast<std::uint64_t>(std::count_if(
      config.ports.begin(), config.ports.end(), [](const Port& port) { return port.send; }));
  const std::uint64_t share = std::min(allowance / 4, 256 * kHintContexts * singles.size());
  std::vector<Guesses> groups;
  groups.emplace_back(std::move(singles), share, 2 * ports);
  groups.emplace_back(std::vector(packets.begin(), packets.end()), allowance / 8, 3 * ports);
  if (hints.size() >= 2) {
    groups.emplace_back(combinations(hints, allowance / ports + 1, random), share, 3 * ports);
  }
  return groups;
}

std::vector<Guesses> likely(const Space& space, std::uint64_t allowance) {
  std::vector<Pinned> well_known;
  std::vector<Pinned> plain;
  for (const FieldId field : space.varied()) {
    const Header header = space.schema().fields[field].header;
    const Domain& domain = space.domain(field);
    const auto add = [&](std::vector<Pinned>& to, Value value) {
      if (can_pin(space, field, value)) to.push_back({{field, value}});
    };
    if (header == Header::kL4Dport || header == Header::kL4Sport) {
      for (const int port : kWellKnownPorts) add(well_known, port);
      for (Value port = kLowValues.lo; port <= kLowValues.hi; ++port) add(plain, port);
    } else if (address_bits(header) == 0 && domain.last() >= kFewestSlices &&
               domain.last() <= kSmallField) {
      for (Unsigned i = 0; i <= domain.last(); ++i) add(plain, domain.at(i));
    }
  }
  return {{std::move(well_known), allowance, 1}, {std::move(plain), allowance / 3, 0}};
}

}  // namespace

void try_hints(PacketChooser& chooser, const Config& config, std::uint64_t allowance, Random random,
               const Test& test) {
  try_each(chooser, hinted(chooser.space(), config, allowance, random), random, test);
}

void try_likely_values(PacketChooser& chooser, std::uint64_t allowance, Random random,
                       const Test& test) {
  try_each(chooser, likely(chooser.space(), allowance), random, test);
}

std::uint64_t fewest_guesses(const Config& config) {
  const Space space(config);
  const std::uint64_t allowance = stage_allowance(config.probing);
  Random random(0, 0);
  std::uint64_t count = 0;
  for (const auto& groups : {hinted(space, config, allowance, random), likely(space, allowance)}) {
    for (const Guesses& guesses : groups) {
      for (const Pinned& pinned : guesses.all) {
        count += Grid(space, pinned, guesses.most_cells()).cells();
      }
    }
  }
  return count;
}

}  // namespace nkprobe
