// The dropped packets, cut into boxes until all that is known of each has one reply.
#pragma once

#include <deque>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "agent/live/membership/box.hpp"
#include "agent/live/membership/retrying_prober.hpp"

namespace nkprobe {

// Reads the replies and vouched silences in the store, and says which to find out next. New packets
// get their plain answer from the prober.
class ReplyCells {
 public:
  using Index = ProbeCache::Index;

  // What the next round should try.
  struct Wishes {
    std::vector<Index> silent;              // Expected to be.
    std::vector<Index> stored;              // Earlier probes, expected to be silent.
    std::vector<std::vector<Index>> scans;  // Each leads from silence to a known reject.
    std::vector<Index> refused;             // Expected to be.
    std::vector<Index> spare;               // The same, but no label waits for them.
    std::vector<Index> by_routers;          // Known or expected to be refused, and not by a host.
  };

  // `boxes` are disjoint. `checked` has the packets whose label this run has seen for itself, and
  // twice if it is silence.
  ReplyCells(const Config& config, RetryingProber& prober, std::vector<Box> boxes,
             const std::set<Index>& checked);

  // Cuts what the evidence calls for. At most `stored` earlier probes are listed, and `spare` more
  // packets for each box.
  Wishes review(std::size_t stored, std::size_t spare);
  // Gives up each of the first boxes that still needs more than this many replies.
  void give_up_beyond(double replies);
  void give_up_on(Index index);  // On the first box that holds it, since its reply comes no more.

  bool is_for_router(Index index) const;  // To refuse: no host behind it could.

  // The parts of those first boxes in which nothing is left open.
  std::vector<std::pair<Box, Reply>> labels() const;
  bool complete() const;
  const std::vector<Packet>& surprises() const { return surprises_; }  // They were not dropped.

 private:
  struct Family {
    std::vector<Box> continuations;
    std::optional<std::vector<Box>> parts;  // To be tried, if any of it is refused.
    int source_cuts = 0;
    bool given_up = false;
  };
  struct Cell {
    Box box;
    std::size_t family = 0;  // The first box that it was cut from.
    std::vector<Index> members;
    std::optional<Index> anchor;  // The member that gives the label.
    std::optional<std::pair<Index, Index>>
        rift;                  // Two with different labels, any silent one first.
    std::vector<Index> steps;  // Across the rift.
    std::vector<Index> tests;
    std::optional<Reply> planned;  // The label that the tests are for.
    bool outdated = false;         // It may have counted on a test elsewhere that proved silent.
    bool settled = false;
  };

  Value place_of(Index index) const;
  void find_refusing_switches();
  bool may_have_been_limited(Index index) const;
  void follow_rifts();
  std::optional<Reply> label_of(Index index) const;
  std::vector<Index> add_members(Cell& cell, const std::vector<Packet>& packets);
  void find_rift(Cell& cell) const;
  bool narrow(Cell& cell) const;
  bool follow_rift(Cell& cell);
  bool carve(Cell& cell, FieldId field);
  bool adopt_cut_rules();
  void split(Cell& cell, const std::vector<Box>& pieces);
  const std::vector<Box>& parts_of(std::size_t id);
  void plan(Cell& cell, Reply label);
  void wish(Cell& cell, Wishes& wishes, std::size_t stored, std::size_t spare);

  const Config& config_;
  RetryingProber& prober_;
  const ProbeCache& store_;
  const Space& space_;
  const std::set<Index>& checked_;
  std::vector<Box> boxes_;
  std::vector<Box> rules_;  // The same, and ahead of them the parts that replies have told apart.
  std::vector<Family> families_;
  std::deque<Cell> cells_;
  std::set<Value> refusing_switches_;
  std::set<Index> ends_;  // The silent sides of cuts, which must be checked too.
  std::vector<Packet> surprises_;
};

// Whether every path is a drop with no reply.
bool is_plain_drop(const Outcome& outcome);

}  // namespace nkprobe
