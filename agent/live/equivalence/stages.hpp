// The ways of choosing packets to test a chart with.
#pragma once

#include <cstdint>
#include <memory>
#include <numeric>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "agent/live/equivalence/packet_chooser.hpp"
#include "agent/live/equivalence/tried.hpp"

namespace nkprobe {

// Gives its packets a batch at a time, coarse before fine, and chooses each batch by the chart as
// it then is. The same chart and the same random numbers give the same packets.
class Stage {
 public:
  explicit Stage(std::string name) : name_(std::move(name)) {}
  virtual ~Stage() = default;

  // Puts about `count` packets in the empty batch; none if it has no more for this chart.
  virtual void fill(std::vector<Packet>& batch, std::size_t count) = 0;
  virtual double left() const { return 0; }  // About how many are to come, if that is known.
  // Whether the coverage speaks of every one of its packets.
  virtual bool must_be_whole() const { return false; }
  // What a fault that it finds counts for, against those of other stages.
  virtual double worth() const { return 1; }
  const std::string& name() const { return name_; }

 private:
  std::string name_;
};

// sweep.cpp. One packet for each prefix or value that `tried` lacks. The first pass goes round
// known drops by any protocol, and the second takes the other of TCP and UDP. Later ones go where
// they fall, to find exceptions to drops.
struct Pass {
  Sweep sweep;
  int number = 0;
  std::uint64_t most_routed = 0;  // If not 0, only where the chart delivers, and only this many.
};
std::unique_ptr<Stage> sweep_field(PacketChooser& chooser, Tried& tried, Pass pass, Random random);

// guesses.cpp. Every hint, every combination of hints, and every hinted packet, each in several
// contexts. Then the same for well-known ports, and for each value of the small fields.
std::unique_ptr<Stage> try_hints(PacketChooser& chooser, const Config& config, Random random);
std::unique_ptr<Stage> try_likely_values(PacketChooser& chooser, std::uint64_t allowance,
                                         std::uint64_t depth, Random random);
std::vector<Value> well_known_ports();
std::uint64_t planned_guesses(const Config& config, const Space& space);

// hosts.cpp. Each well-known port, by TCP and by UDP and from every port, on every destination that
// the chart singles out from its /24 or /48, however late that is found. Where a host has a rule
// for one port, all below 1024.
std::unique_ptr<Stage> scan_hosts(PacketChooser& chooser, std::uint64_t allowance);

// cross.cpp. Carries every known boundary into every node of its level, with each tail that has
// told nodes apart. It starts over when the chart has changed, and then mostly repeats itself for
// free.
std::unique_ptr<Stage> cross_boundaries(PacketChooser& chooser, std::uint64_t allowance);

// neighbourhood.cpp. Rules lie near each other, so this sweeps windows around what has been found,
// the most crowded first, in the context that showed it. Sizes are in low bits of the field.
struct Window {
  int cell_bits = 0;
  int bits = 0;
};
std::vector<Window> windows_of(Header header);
std::unique_ptr<Stage> search_nearby(PacketChooser& chooser, Tried& tried, std::size_t level,
                                     Window window, Random random);

// draws.cpp. All but the first two are endless.
std::unique_ptr<Stage> list_packets(std::string name, std::vector<Packet> packets);
std::unique_ptr<Stage> every_packet(const Space& space);
std::unique_ptr<Stage> draw_uniformly(const Space& space, Random random);
std::unique_ptr<Stage> draw_near_boundaries(PacketChooser& chooser, Random random);
// A node's packet, with one field moved to another stretch and a tail that told other nodes apart.
std::unique_ptr<Stage> draw_crossed(PacketChooser& chooser, Random random);
// One of a source and a destination is near the other, or at one of the other's boundaries.
std::unique_ptr<Stage> draw_twins(PacketChooser& chooser, Random random);

// The level of the source for that of the destination, and the other way round.
std::optional<std::size_t> twin_level(const Space& space, std::size_t level);

inline bool is_service(Header header) {
  return header == Header::kL4Dport || header == Header::kL4Sport;
}

// A step that visits all of `count` places, spread out from the start.
inline std::uint64_t spreading_step(std::uint64_t count) {
  auto step = static_cast<std::uint64_t>(static_cast<double>(count) * 0.6180339887) | 1;
  while (std::gcd(step, count) != 1) ++step;
  return step;
}

}  // namespace nkprobe
