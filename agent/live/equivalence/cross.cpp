#include <algorithm>
#include <set>

#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

// A number in [0, 1) that depends only on its arguments.
double lot_of(NodeId node, Value value, std::size_t tail) {
  auto bits = static_cast<std::uint64_t>(value ^ value >> 64);
  for (const std::uint64_t part : {std::uint64_t{node}, std::uint64_t{tail}, std::uint64_t{0}}) {
    bits = (bits ^ bits >> 31 ^ part) * 0x9e3779b97f4a7c15;
  }
  return static_cast<double>(bits >> 11) * 0x1p-53;
}

struct Tail {
  std::size_t number;
  Packet packet;
};

// The level's tails, less those that lie in the same stretches as an earlier one.
std::vector<Tail> distinct_tails(PacketChooser& chooser, std::size_t level) {
  const std::vector<FieldId>& fields = chooser.space().varied();
  const std::vector<Packet>& all = chooser.chart().tails(level);
  std::set<std::vector<Value>> seen;
  std::vector<Tail> tails;
  for (std::size_t i = 0; i < all.size(); ++i) {
    std::vector<Value> stretch_ends;
    for (std::size_t below = level; below < fields.size(); ++below) {
      const std::vector<Range>& stretches = chooser.stretches(below);
      stretch_ends.push_back(
          std::partition_point(stretches.begin(), stretches.end(), [&](const Range& stretch) {
            return stretch.hi < all[i][fields[below]];
          })->hi);
    }
    if (seen.insert(std::move(stretch_ends)).second) tails.push_back({i, all[i]});
  }
  return tails;
}

void cross_level(PacketChooser& chooser, std::size_t level, std::uint64_t allowance,
                 const Test& test) {
  const Space& space = chooser.space();
  const FieldId field = space.varied()[level];
  // These are copies, since testing changes the chart.
  const std::vector<Tail> tails = distinct_tails(chooser, level + 1);
  const std::vector<Range> stretches = chooser.stretches(level);
  std::vector<std::pair<NodeId, Packet>> heads;
  const std::vector<Diagram::Node>& nodes = chooser.chart().diagram().nodes;
  for (NodeId id = 0; id < nodes.size(); ++id) {
    if (nodes[id].level == level) heads.emplace_back(id, nodes[id].access);
  }
  const double share = static_cast<double>(allowance) /
                       static_cast<double>(heads.size() * stretches.size() * tails.size());
  for (const auto& [id, head] : heads) {
    const std::size_t entry = space.entry_of(head);
    const Domain& ports = space.domain(entry, space.port_field());
    for (const Tail& tail : tails) {
      Packet packet = chooser.chart().diagram().scope.splice(head, level + 1, tail.packet);
      if (!ports.values().contains(packet[space.port_field()])) {
        packet[space.port_field()] = ports.at(tail.number % (ports.last() + 1));
      }
      for (const Range& stretch : stretches) {
        if (!space.domain(entry, field).values().contains(stretch.lo)) continue;
        if (share < 1 && lot_of(id, stretch.lo, tail.number) >= share) continue;
        packet[field] = tail.number % 2 == 0 ? stretch.lo : stretch.hi;
        test(packet);
        if (tail.number != 0 || stretch.lo == stretch.hi) continue;
        packet[field] = stretch.hi;
        test(packet);
      }
    }
  }
}

}  // namespace

void cross_boundaries(PacketChooser& chooser, std::uint64_t allowance, const Test& test) {
  for (std::size_t level = chooser.space().varied().size(); level-- > 0;) {
    cross_level(chooser, level, allowance, test);
  }
}

}  // namespace nkprobe
