// The stages that carry what is known of one part of the chart into the others.
#include <algorithm>
#include <set>
#include <utility>

#include "agent/live/equivalence/stages.hpp"

namespace nkprobe {
namespace {

// A number in [0, 1) that depends only on its arguments.
double lot_of(NodeId node, Value value, std::size_t tail) {
  const std::uint64_t bits = mixed(mixed(mixed(0, value), node), tail);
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
                 std::vector<Packet>& packets) {
  const Space& space = chooser.space();
  const FieldId field = space.varied()[level];
  const std::vector<Tail> tails = distinct_tails(chooser, level + 1);
  const std::vector<Range>& stretches = chooser.stretches(level);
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
        packets.push_back(packet);
        if (tail.number != 0 || stretch.lo == stretch.hi) continue;
        packet[field] = stretch.hi;
        packets.push_back(packet);
      }
    }
  }
}

// What shows a filter at one entry may show it at the others, whose trees have other tails.
void cross_entries(PacketChooser& chooser, std::uint64_t allowance, std::vector<Packet>& packets) {
  const Space& space = chooser.space();
  std::set<Packet> moved;
  for (std::size_t level = space.varied().size(); level-- > 1;) {
    for (const Gap& gap : chooser.gaps(level)) {
      if (gap.field == space.port_field()) continue;
      for (std::size_t entry = 0; entry < space.entries() && moved.size() < allowance; ++entry) {
        const Packet lowest = space.at(entry, 0);
        Packet packet = gap.packet;
        for (const FieldId field : {space.switch_field(), space.port_field()})
          packet[field] = lowest[field];
        for (const Value value : {gap.lo, gap.hi}) {
          packet[gap.field] = value;
          moved.insert(packet);
        }
      }
    }
  }
  packets.insert(packets.end(), moved.begin(), moved.end());
}

class Cross : public Stage {
 public:
  Cross(PacketChooser& chooser, std::uint64_t allowance)
      : Stage("boundaries"), chooser_(chooser), allowance_(allowance) {}

  void fill(std::vector<Packet>& batch, std::size_t count) override {
    if (packets_.empty() &&
        std::exchange(version_, chooser_.chart().version()) != chooser_.chart().version()) {
      for (std::size_t level = 0; level < chooser_.space().varied().size(); ++level) {
        cross_level(chooser_, level, allowance_, packets_);
      }
      if (chooser_.space().entries() > 1) cross_entries(chooser_, allowance_ / 4, packets_);
    }
    for (; count > 0 && !packets_.empty(); --count) {
      batch.push_back(std::move(packets_.back()));
      packets_.pop_back();
    }
  }

  double left() const override {
    if (version_ != 0) return static_cast<double>(packets_.size());
    const Chart& chart = chooser_.chart();
    const auto tails =
        static_cast<double>(chooser_.space().varied().size() > 1 ? chart.tails(1).size() : 1);
    return std::min(static_cast<double>(allowance_),
                    static_cast<double>(chart.boundary_count()) * tails);
  }

 private:
  PacketChooser& chooser_;
  std::uint64_t allowance_;
  std::size_t version_ = 0;
  std::vector<Packet> packets_;
};

}  // namespace

std::unique_ptr<Stage> cross_boundaries(PacketChooser& chooser, std::uint64_t allowance) {
  return std::make_unique<Cross>(chooser, allowance);
}

}  // namespace nkprobe
