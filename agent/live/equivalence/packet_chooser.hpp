// Chooses packets with an eye on what the chart already shows.
#pragma once

#include <absl/container/flat_hash_set.h>

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/config/space.hpp"
#include "agent/model/outcome.hpp"
#include "learner/chart/chart.hpp"

namespace nkprobe {

inline constexpr std::array<Value, 2> kTransports{6, 17};  // TCP and UDP.

class PacketChooser {
 public:
  PacketChooser(const Config& config, const Space& space, const Chart& chart,
                const OutcomeTable& outcomes);

  const Space& space() const { return space_; }
  const Chart& chart() const { return chart_; }

  // The level's values, cut at every known boundary, hint and gap in the scope.
  const std::vector<Range>& stretches(std::size_t level);

  // With chance 2/3 each field comes from a stretch, and then with chance 2/3 from one of its ends.
  Packet near_boundaries(Random& random);

  // Whether the chart sends any packet, or this one, anywhere.
  bool sees_delivery();
  bool sees_delivery(const Packet& packet);
  // A drop hides whatever else would happen to a packet. This changes fields other than `pinned`
  // to steer the packet round known drops, and says whether that worked.
  bool steer(Packet& packet, std::span<const FieldId> pinned, Random& random);
  // Moves a packet that the chart drops to a delivered one inside `bounds`, which has a range for
  // each field. Says whether it moved.
  bool steer_within(Packet& packet, std::span<const Range> bounds, Random& random);

  // The nearest value of the first level at which the packet's entry delivers anything.
  std::optional<Value> nearest_routed(const Packet& packet);
  const std::vector<Gap>& gaps(std::size_t level);  // The chart's, kept until it changes.
  // The protocol field, if both TCP and UDP are in scope.
  std::optional<FieldId> transport_field() const;

 private:
  void catch_up();
  bool find_delivery(NodeId id, Packet& packet, std::span<const Range> bounds,
                     absl::flat_hash_set<NodeId>& tried, Random& random) const;

  const Config& config_;
  const Chart& chart_;
  const Space& space_;
  const OutcomeTable& outcomes_;
  std::size_t version_ = 0;
  std::vector<std::vector<Range>> stretches_;
  std::vector<std::optional<std::vector<Gap>>> gaps_;
  std::vector<bool> lit_;  // By node: some packet below it is delivered.
  std::vector<std::vector<std::uint32_t>> lit_runs_;
};

}  // namespace nkprobe
