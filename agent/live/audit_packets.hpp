// The packets that one check is about, in the order that an audit tries them.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "agent/config/space.hpp"
#include "agent/model/model.hpp"

namespace nkprobe {

// A check with no more packets has them all tried: every port of TCP and UDP is within it.
inline constexpr double kMostExhaustivePackets = 131'072;

class CheckPackets {
 public:
  // `wanted` is a test that is a few products of sets, as a check's is.
  CheckPackets(const Model& model, Spp wanted, std::uint64_t seed);

  double size() const { return size_; }
  const std::string& digits() const { return digits_; }  // The size, exactly.
  bool is_small() const { return size_ <= kMostExhaustivePackets; }

  // Packets whose every field is at an end of one of its ranges. If those are many, some of them.
  const std::vector<Packet>& corners() const { return corners_; }

  // A uniform draw that is the same at every call. The first size() of a small set are all of it.
  Packet sample(std::size_t number);

 private:
  struct Box {
    std::vector<Domain> domains;  // By FieldId.
    double size = 1;
  };

  void add_corners(const Box& box, std::size_t most);
  Packet at(std::uint64_t index) const;
  Packet draw();

  std::vector<Box> boxes_;
  double size_ = 0;
  std::string digits_;
  Random random_;
  std::vector<Packet> corners_;
  std::vector<std::uint32_t> order_;  // Of a small set.
  std::vector<Packet> drawn_;         // From a large one.
};

}  // namespace nkprobe
