#include "agent/live/membership/box.hpp"

#include <utility>

#include "learner/netkat/branches.hpp"

namespace nkprobe {

Box Box::of(const Space& space) {
  Box box;
  for (FieldId field = 0; field < space.schema().fields.size(); ++field) {
    box.values.push_back(space.domain(field).values());
  }
  return box;
}

bool Box::contains(const Packet& packet) const {
  for (FieldId field = 0; field < values.size(); ++field) {
    if (!values[field].contains(packet[field])) return false;
  }
  return true;
}

Box Box::with(FieldId field, ValueSet set) const {
  Box box = *this;
  box.values[field] = std::move(set);
  return box;
}

std::optional<Box> Box::operator&(const Box& other) const {
  Box both;
  for (FieldId field = 0; field < values.size(); ++field) {
    if (both.values.emplace_back(values[field] & other.values[field]).empty()) return std::nullopt;
  }
  return both;
}

Packet Box::draw(Random& random) const {
  Packet packet;
  for (const ValueSet& set : values) packet.push_back(Domain(set).draw(random));
  return packet;
}

Spp Box::test(SppManager& spps) const {
  Spp all = kSkip;
  for (auto field = static_cast<FieldId>(values.size()); field-- > 0;) {
    all = spps.intersect(spps.test(field, values[field]), all);
  }
  return all;
}

std::optional<std::vector<Box>> boxes_of(const SppManager& spps, Spp test, const Space& space,
                                         std::size_t most) {
  std::vector<Box> boxes;
  for (std::vector<std::pair<Spp, Box>> open{{test, Box::of(space)}}; !open.empty();) {
    auto [node, box] = std::move(open.back());
    open.pop_back();
    if (node == kSkip) boxes.push_back(box);
    if (boxes.size() > most) return std::nullopt;
    if (node == kSkip || node == kDrop) continue;
    const FieldId field = spps.field(node);
    for (const Branch& branch : branches_of(spps, node)) {
      const ValueSet values = box.values[field] & branch.values;
      if (!values.empty()) open.emplace_back(branch.child, box.with(field, values));
    }
  }
  return boxes;
}

}  // namespace nkprobe
