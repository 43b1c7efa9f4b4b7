// From evidence about single packets to a hypothesis about all of them.
#pragma once

#include "learner/generaliser/converter.hpp"

namespace nkprobe {

// Generalises along the order of values. At each field, what one value does holds rightwards until
// evidence contradicts it (*step*). A value that contradicts it takes a sibling's diagram that fits
// all its evidence (*adopt*), or else changes the closest one where it must (*patch*).
//
// The hypothesis always agrees with every point. It is close to the target when the points are the
// lowest packets on which earlier hypotheses were wrong. Subtrees with no new evidence are reused.
class Generaliser {
 public:
  // `scope` tells which values are the lowest that a teacher can give.
  Generaliser(SppManager& spps, const PacketPool& packets, std::vector<Field> fields, Spp scope);

  void set(StateId state, PacketId input, Successors outputs) {
    evidence_.set(state, input, std::move(outputs));
  }
  Automaton hypothesis();
  void forget_spps() { converter_.forget(); }

 private:
  using Id = Diagrams::Id;
  using NodeId = Evidence::NodeId;
  static constexpr Id kNothing = std::numeric_limits<Id>::max();  // A diagram that fits nothing.

  struct Memo {  // What is known of one version of an evidence node.
    std::uint32_t version = 0;
    Id fit = kNothing;
    Id misfit = kNothing;
    Id base = kNothing;
    Id patched = kNothing;
  };

  Memo& memo(NodeId node);
  bool explains(const Evidence::Node& point, Id leaf) const;
  bool fits(NodeId node, std::uint32_t level, Id diagram);
  std::uint32_t misfits(NodeId node, std::uint32_t level, Id diagram, std::uint32_t enough);
  bool is_lowest(std::uint32_t level, const Evidence::Branch& branch) const;
  bool begins_at_corner(NodeId node, std::uint32_t level, Id diagram);

  Id patch(NodeId node, std::uint32_t level, Id base);
  Id patch_branches(NodeId node, std::uint32_t level, Id base);
  Id adopt_or_patch(NodeId node, std::uint32_t level, Id inherited, std::span<const Id> siblings);
  Id patch_leaf(const Evidence::Node& point, Id base);
  ActionId action_for(const Packet& in, const Successor& output, Id base);

  const PacketPool& packets_;
  Packet lowest_;
  Evidence evidence_;
  Actions actions_;
  Diagrams diagrams_;
  Converter converter_;
  std::vector<Memo> memos_;
  std::size_t weight_limit_ = 0;
};

}  // namespace nkprobe
