// Evidence packet programs, and the paper's hypSPP.
#pragma once

#include <map>
#include <memory>

#include "learner/netkat/spp.hpp"

namespace nkprobe {

// A trie of labelled pairs of packets, with a level for each field.
class Epp {
 public:
  void update(const Packet& in, const Packet& out, bool label) { set(root_, 0, in, out, label); }
  void remove(const Packet& in, const Packet& out) { set(root_, 0, in, out, std::nullopt); }

  // hypSPP: an SPP that agrees with every pair. At each node, the input value whose behaviour gives
  // the smallest SPP stands for all values not seen. Only nodes with new evidence are redone.
  Spp hypothesis(SppManager& spps) { return generalise(spps, root_, 0).spp; }
  std::size_t size(SppManager& spps) { return generalise(spps, root_, 0).size; }  // The paper's mu.
  void forget_spps() { forget(root_); }

 private:
  struct Sized {
    Spp spp = kDrop;
    std::size_t size = 0;
    bool operator==(const Sized& other) const { return spp == other.spp; }
  };
  struct Node {
    std::map<Value, std::map<Value, std::unique_ptr<Node>>> children;  // By input and output value.
    std::optional<bool> label;                                         // Of a leaf.
    std::optional<Sized> result;
  };
  using Row = std::vector<std::pair<Value, Sized>>;  // What one input value does, by output value.
  struct Default;

  static void set(Node& node, FieldId field, const Packet& in, const Packet& out,
                  std::optional<bool> label);
  static Sized generalise(SppManager& spps, Node& node, FieldId field);
  static void forget(Node& node);

  Node root_;
};

}  // namespace nkprobe
