#include "agent/live/membership/reply_tests.hpp"

#include <algorithm>
#include <array>
#include <set>

#include "agent/live/membership/neighbourhood.hpp"
#include "agent/model/blocks.hpp"
#include "probes/headers.hpp"

namespace nkprobe {
namespace {

constexpr double kSmallField = 16;
constexpr double kLoneAddresses = 4;
constexpr std::size_t kPrefixesTried = 16;
constexpr Value kInnerPorts = 16;
constexpr std::size_t kMostRangesLookedInto = 4;
constexpr std::size_t kMostHintsTried = 32;
constexpr std::size_t kMostContinuations = 48;
constexpr std::size_t kMostHosts = 16;
constexpr std::size_t kPrefixesTriedForAPort = 2;
constexpr std::array<Value, 10> kFilteredTcp{21, 22, 23, 25, 80, 113, 139, 443, 445, 3389};
constexpr std::array<Value, 5> kFilteredUdp{53, 69, 123, 137, 161};

Header header_of(const Space& space, FieldId field) { return space.schema().fields[field].header; }

// Those in which the box's packets differ on the wire.
std::vector<FieldId> open_fields(const Space& space, const Box& box) {
  Packet lowest;
  for (const ValueSet& values : box.values) lowest.push_back(values.lowest());
  std::vector<FieldId> fields;
  for (FieldId field = 0; field < lowest.size(); ++field) {
    if (box.values[field].size() > 1 && carries(space.schema(), lowest, field)) {
      fields.push_back(field);
    }
  }
  return fields;
}

void add_part(std::vector<Box>& parts, const Box& box, FieldId field, Range range) {
  ValueSet values = box.values[field] & ValueSet(range);
  if (!values.empty()) parts.push_back(box.with(field, std::move(values)));
}

void add_ports(std::vector<Box>& parts, const Space& space, Box box, Value protocol,
               std::span<const Value> ports) {
  if (const std::optional<FieldId> field = space.schema().find(Header::kIpProto)) {
    if (!box.values[*field].contains(protocol)) return;
    box.values[*field] = ValueSet::of(protocol);
  }
  const FieldId field = space.schema().find(Header::kL4Dport).value();
  for (const Value port : ports) add_part(parts, box, field, {port, port});
}

// Hosts that a network's rule leaves out do not make several networks of it.
std::vector<Range> without_small_gaps(const ValueSet& values) {
  std::vector<Range> ranges;
  const auto small = [](Range range) { return ValueSet(range).size() <= kLoneAddresses; };
  for (const Range& range : values.ranges()) {
    if (!ranges.empty() && small({ranges.back().hi + 1, range.lo - 1}) &&
        !(small(ranges.back()) && small(range))) {
      ranges.back().hi = range.hi;
    } else {
      ranges.push_back(range);
    }
  }
  return ranges;
}

std::vector<Range> largest_prefixes(const ValueSet& values, int bits, std::size_t most) {
  std::vector<Range> blocks;
  for (const Range& range : values.ranges()) {
    for (const Range& block : aligned_blocks(range, bits)) blocks.push_back(block);
  }
  const auto width = [](const Range& block) { return distance(block.lo, block.hi); };
  const auto widest = [&] { return width(*std::ranges::max_element(blocks, {}, width)); };
  const auto count_of = [&](Unsigned size) {
    return static_cast<std::size_t>(std::ranges::count(blocks, size, width));
  };
  while (widest() > 0 && 2 * count_of(widest()) + count_of(widest() / 2) <= most) {
    const Unsigned size = widest();
    for (std::size_t i = 0, count = blocks.size(); i < count; ++i) {
      if (width(blocks[i]) != size) continue;
      blocks.push_back({advance(blocks[i].lo, size / 2 + 1), blocks[i].hi});
      blocks[i].hi = blocks.back().lo - 1;
    }
  }
  const Unsigned size = widest();
  std::erase_if(blocks, [&](const Range& block) { return width(block) != size; });
  blocks.resize(std::min(blocks.size(), most));
  return blocks;
}

// The values strictly between two, or else both sides of the likeliest cuts among them.
std::set<Value> values_between(const ValueSet& values, Range range, std::size_t most,
                               std::vector<Value> cuts) {
  std::set<Value> chosen;
  const ValueSet inside = values & ValueSet(Range{range.lo + 1, range.hi - 1});
  if (inside.size() <= static_cast<double>(most)) {
    for (const Range& part : inside.ranges()) {
      for (Value value = part.lo; value <= part.hi; ++value) chosen.insert(value);
    }
    return chosen;
  }
  // Many rules are on a single value.
  if (most > 2) chosen.insert({inside.lowest(), inside.highest()});
  std::erase_if(cuts, [&](Value cut) { return cut <= range.lo || cut > range.hi; });
  std::ranges::sort(cuts);
  std::rotate(cuts.begin(), cuts.begin() + std::ssize(cuts) / 2, cuts.end());
  for (const Value cut : cuts) {
    if (chosen.size() + 2 > std::max<std::size_t>(most / 2, 2)) break;
    chosen.insert({values.floor(cut - 1).value(), values.ceil(cut).value()});
    std::erase_if(chosen, [&](Value value) { return !inside.contains(value); });
  }
  // Ranges are halved at their most aligned value, breadth first.
  std::vector<Range> open{range};
  for (std::size_t i = 0; i < open.size() && chosen.size() + 2 <= most; ++i) {
    const Range part = open[i];
    if (part.lo == part.hi) continue;
    const Range block = smallest_block(part);
    const Value cut = advance(block.lo, distance(block.lo, block.hi) / 2 + 1);
    const std::array sides{values.floor(cut - 1).value(), values.ceil(cut).value()};
    for (const Value side : sides) {
      if (inside.contains(side)) chosen.insert(side);
    }
    open.push_back({part.lo, sides[0]});
    open.push_back({sides[1], part.hi});
  }
  return chosen;
}

}  // namespace

std::vector<Box> ends_of(const Space& space, const Box& box, std::size_t most) {
  std::vector<Box> parts;
  for (const FieldId field : open_fields(space, box)) {
    const Header header = header_of(space, field);
    const ValueSet& values = box.values[field];
    const ValueSet& all = space.domain(field).values();
    std::vector<Value> ends;
    for (const Range& range : has_prefixes(header) ? without_small_gaps(values) : values.ranges()) {
      const double size = ValueSet(range).size();
      ends.push_back(range.lo);
      if (size <= (address_bits(header) > 0 ? kLoneAddresses : kSmallField)) {
        for (Value value = range.lo + 1; value < range.hi; ++value) ends.push_back(value);
      }
      if (size > 1) ends.push_back(range.hi);
    }
    // Replies are limited for each source, so the same two must not be used for every box.
    if (has_prefixes(header) && !is_destination(header) && all.size() > kLoneAddresses) {
      std::erase_if(ends, [&](Value end) { return end == all.lowest() || end == all.highest(); });
    }
    const std::size_t count = std::min(ends.size(), most);
    for (std::size_t i = 0; i < count; ++i) {
      const Value end = ends[i * (ends.size() - 1) / std::max<std::size_t>(count - 1, 1)];
      add_part(parts, box, field, {end, end});
    }
  }
  return parts;
}

std::vector<Box> likely_parts(const Config& config, const Space& space, const Box& box) {
  std::vector<Box> parts;
  for (const FieldId field : open_fields(space, box)) {
    const Header header = header_of(space, field);
    if (has_prefixes(header) && is_destination(header)) {
      // Where every port is dropped, routes are the likely cause, and they may differ.
      const std::optional<FieldId> port = space.schema().find(Header::kL4Dport);
      const bool routes = !port || box.values[*port] == space.domain(*port).values();
      for (const Range& block :
           largest_prefixes(box.values[field], address_bits(header),
                            routes ? kPrefixesTried : kPrefixesTriedForAPort)) {
        add_part(parts, box, field, block);
      }
    }
    if (header == Header::kL4Dport) {
      add_ports(parts, space, box, probes::kTcp, kFilteredTcp);
      add_ports(parts, space, box, probes::kUdp, kFilteredUdp);
    }
    if (field >= config.hints.size()) continue;
    const std::size_t most = parts.size() + kMostHintsTried;
    for (const Range& hint : config.hints[field]) {
      if (parts.size() < most) add_part(parts, box, field, hint);
    }
  }
  return parts;
}

std::vector<Box> inner_ports(const Space& space, const Box& box, std::span<const Box> earlier) {
  std::vector<Box> parts;
  for (const FieldId field : open_fields(space, box)) {
    const Header header = header_of(space, field);
    if (header != Header::kL4Dport && header != Header::kL4Sport) continue;
    std::vector<Range> ranges(box.values[field].ranges().begin(), box.values[field].ranges().end());
    std::erase_if(ranges, [&](const Range& range) {
      return ValueSet(range).size() <= kSmallField ||
             std::ranges::any_of(earlier, [&](const Box& other) {
               return std::ranges::count(other.values[field].ranges(), range) > 0 &&
                      is_network(space, other);
             });
    });
    ranges.resize(std::min(ranges.size(), kMostRangesLookedInto));
    for (const Range& range : ranges) {
      for (Value i = 1; i <= kInnerPorts; ++i) {
        const Value port = range.lo + (range.hi - range.lo) * i / (kInnerPorts + 1);
        add_part(parts, box, field, {port, port});
      }
    }
  }
  return parts;
}

std::vector<Box> continuations(const Space& space, const Box& box, std::span<const Box> others) {
  std::vector<Box> parts;
  for (const Box& other : others) {
    Box widened = other;
    for (FieldId field = 0; field < box.values.size(); ++field) {
      const Header header = header_of(space, field);
      if (!has_prefixes(header) || !is_destination(header)) continue;
      const ValueSet& own = other.values[field];
      const ValueSet near(smallest_block({own.lowest(), own.highest()}));
      widened.values[field] = (near & box.values[field]).empty() ? box.values[field] : near;
    }
    std::optional<Box> part = widened & box;
    if (!part || *part == box || std::ranges::count(parts, *part) > 0) continue;
    parts.push_back(std::move(*part));
    if (parts.size() == kMostContinuations) break;
  }
  return parts;
}

std::vector<Box> for_each_host(const Space& space, std::span<const Box> parts) {
  std::vector<Box> each;
  for (const Box& part : parts) {
    for (const FieldId field : open_fields(space, part)) {
      if (!is_destination(header_of(space, field)) || !has_prefixes(header_of(space, field)))
        continue;
      const std::size_t most = each.size() + kMostHosts;
      for (const Range& range : part.values[field].ranges()) {
        if (ValueSet(range).size() > kLoneAddresses) continue;
        for (Value host = range.lo; host <= range.hi && each.size() < most; ++host) {
          add_part(each, part, field, {host, host});
        }
      }
    }
  }
  return each;
}

std::optional<FieldId> destination_address(const Schema& schema) {
  const std::optional<FieldId> field = schema.find(Header::kIpDst);
  return field ? field : schema.find(Header::kIpv6Dst);
}

bool is_network(const Space& space, const Box& box) {
  const std::optional<FieldId> field = destination_address(space.schema());
  return field && std::ranges::any_of(box.values[*field].ranges(), [](const Range& range) {
           return ValueSet(range).size() > kLoneAddresses;
         });
}

std::vector<Packet> cover_parts(const Space& space, const Box& box, std::span<const Box> parts,
                                Random& random) {
  std::vector<Box> merged;
  for (const Box& part : parts) {
    const std::optional<Box> own = part & box;
    if (!own) continue;
    // The search starts in turns, so that no packet stands for all the parts that it could.
    const std::size_t start = merged.empty() ? 0 : random.below(merged.size());
    std::optional<Box> both;
    for (std::size_t i = 0; i < merged.size() && !both; ++i) {
      Box& earlier = merged[(start + i) % merged.size()];
      both = earlier & *own;
      if (both) earlier = *both;
    }
    if (!both) merged.push_back(*own);
  }
  std::vector<Packet> packets;
  const std::size_t turn = random.below(space.schema().ports.all().size() + 1);
  for (const Box& part : merged) {
    const Domain ports(part.values[space.port_field()]);
    Packet packet = part.draw(random);
    packet[space.port_field()] = ports.at((turn + packets.size()) % (ports.last() + 1));
    packets.push_back(std::move(packet));
  }
  return packets;
}

std::vector<FieldId> differing_fields(const Packet& a, const Packet& b) {
  std::vector<FieldId> fields;
  for (FieldId field = 0; field < a.size(); ++field) {
    if (a[field] != b[field]) fields.push_back(field);
  }
  return fields;
}

FieldId leading_field(const Space& space, const std::vector<FieldId>& fields) {
  const auto lead = std::ranges::find_if(
      fields, [&](FieldId field) { return !is_place(header_of(space, field)); });
  return lead == fields.end() ? fields.back() : *lead;
}

std::vector<Packet> steps_between(const Space& space, const Box& box, Packet from, const Packet& to,
                                  std::size_t most, std::span<const Box> landmarks) {
  std::vector<FieldId> differing = differing_fields(from, to);
  const FieldId field = leading_field(space, differing);
  std::erase(differing, field);
  // Once the place is that of `to`, the rest go in order from one port.
  std::stable_partition(differing.begin(), differing.end(),
                        [&](FieldId other) { return is_place(header_of(space, other)); });
  std::vector<Packet> steps;
  for (const FieldId other : differing) {
    from[other] = to[other];
    steps.push_back(from);
  }
  const std::ptrdiff_t flips = std::ssize(steps);
  std::vector<Value> cuts;
  for (const Box& landmark : landmarks) {
    for (const Range& range : landmark.values[field].ranges()) {
      cuts.push_back(range.lo);
      if (range.hi != kMaxValue) cuts.push_back(range.hi + 1);
    }
  }
  const Range range{std::min(from[field], to[field]), std::max(from[field], to[field])};
  for (const Value value : values_between(box.values[field], range, most, std::move(cuts))) {
    steps.emplace_back(from)[field] = value;
  }
  if (from[field] > to[field]) std::reverse(steps.begin() + flips, steps.end());
  return steps;
}

}  // namespace nkprobe
