#include "agent/live/verify_packets.hpp"

#include <algorithm>
#include <set>

#include "agent/export/actions.hpp"
#include "agent/model/blocks.hpp"
#include "agent/model/traces.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr int kDrawsToPassFilters = 8;

// Picks packets of a test so that every run of every node has some.
class CornerPicker {
 public:
  CornerPicker(const Model& model, const Space& space)
      : model_(model), spps_(*model.spps), space_(space) {}

  // What is tried of a range of destinations. Neighbouring prefixes that go the same way look like
  // one range.
  enum class Destinations : std::uint8_t { kFirst, kBothEnds, kEachPrefix };

  void pick(Spp test, Destinations destinations) {
    seen_.clear();
    destinations_ = destinations;
    Packet packet(model_.schema.fields.size());
    visit(spps_.intersect(test, model_.scope), packet);
  }

  std::vector<Packet> packets() const { return {packets_.begin(), packets_.end()}; }

 private:
  void visit(Spp node, Packet& packet) {
    if (node == kDrop) return;
    if (node == kSkip) {
      Packet whole = packet;
      space_.normalise(whole);
      packets_.insert(std::move(whole));
      return;
    }
    const bool again = !seen_.insert(node).second;
    const FieldId field = spps_.field(node);
    const std::span<const Run> runs = spps_.runs(node);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      if (runs[i].keep == kDrop) continue;
      for (const Value value : corners(field, span_of(runs, i))) {
        packet[field] = value;
        visit(runs[i].keep, packet);
        if (again) return;
      }
    }
  }

  std::vector<Value> corners(FieldId field, Range range) const {
    const Header header = model_.schema.fields[field].header;
    range = {std::max(range.lo, header_range(header).lo),
             std::min(range.hi, header_range(header).hi)};
    std::vector<Value> values{range.lo};
    if (is_place(header)) {
      while (values.back() < range.hi) values.push_back(values.back() + 1);
    } else if (!has_prefixes(header) || !is_destination(header) ||
               destinations_ == Destinations::kBothEnds) {
      values.push_back(range.hi);
    } else if (destinations_ == Destinations::kEachPrefix) {
      for (const Range& block : aligned_blocks(range, address_bits(header))) {
        values.push_back(block.lo);
      }
    }
    return values;
  }

  const Model& model_;
  SppManager& spps_;
  const Space& space_;
  Destinations destinations_ = Destinations::kFirst;
  absl::flat_hash_set<Spp> seen_;
  std::set<Packet> packets_;
};

}  // namespace

std::vector<Packet> covering_packets(const Model& model, const Space& space) {
  SppManager& spps = *model.spps;
  CornerPicker picker(model, space);
  for (const SwitchActions& table : switch_actions(model)) {
    const Spp here = table.sw ? spps.test(space.switch_field(), *table.sw) : kSkip;
    for (const auto& [action, packets] : table.regions) {
      Automaton meeting = model.automaton;
      for (State& state : meeting.states) state.observation = kDrop;
      for (const StateId id : table.states) {
        meeting.states[id].observation = spps.intersect(here, packets);
      }
      picker.pick(live_packets(spps, meeting)[0], is_drop(action)
                                                      ? CornerPicker::Destinations::kFirst
                                                      : CornerPicker::Destinations::kEachPrefix);
    }
  }
  return picker.packets();
}

std::vector<Packet> corner_packets(const Model& model, const Space& space,
                                   const std::vector<Spp>& sets) {
  CornerPicker picker(model, space);
  for (const Spp set : sets) picker.pick(set, CornerPicker::Destinations::kBothEnds);
  return picker.packets();
}

std::vector<Packet> spaced_packets(const Model& model, const Space& space, std::size_t count,
                                   Random random) {
  SppManager& spps = *model.spps;
  const auto field = std::find_if(space.varied().begin(), space.varied().end(), [&](FieldId it) {
    return is_destination(model.schema.fields[it].header);
  });
  const Spp forwarded = spps.subtract(packets_ending(model, End::kDelivered), model.balanced);
  if (field == space.varied().end() || forwarded == kDrop || count < 2) return {};
  const Domain destinations(values_in(spps, forwarded, *field));
  const Unsigned step = destinations.last() / count + 1;
  std::vector<Packet> packets;
  for (Unsigned index = random.up_to(step - 1);; index += step) {
    for (int draw = 0; draw < kDrawsToPassFilters; ++draw) {
      Packet packet = space.draw(random);
      packet[*field] = destinations.at(index);
      space.normalise(packet);
      if (!spps.holds(forwarded, packet)) continue;
      packets.push_back(std::move(packet));
      break;
    }
    if (destinations.last() - index < step) return packets;
  }
}

}  // namespace nkprobe
