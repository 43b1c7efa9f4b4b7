// Finding out whether dropped packets are refused aloud, when few replies are to be had.
#pragma once

#include <functional>
#include <map>
#include <span>
#include <utility>
#include <vector>

#include "agent/live/membership/limited_replies.hpp"
#include "agent/live/membership/probe_cache.hpp"
#include "agent/live/membership/timer.hpp"

namespace nkprobe {

// A silent drop costs a router none of its replies. So after a rest, the first refused packet from
// a port gets its reply, and that vouches for the silence of all that the port sent before it.
// One round can thus clear thousands of silent drops, but confirm only one or two rejects.
class PacedReplies {
 public:
  using Index = ProbeCache::Index;
  using Port = std::pair<Value, Value>;
  struct Routers {
    // Whether a reply to this packet would be a router's, and no host's. If absent, any may be.
    std::function<bool(Index)> refuse;
    std::map<Port, Index> openers;
  };
  struct Round {
    std::vector<Index> heard;
    std::vector<Index> vouched;
  };

  PacedReplies(Wire& wire, OutcomeTable& outcomes, ProbeCache& store, LimitedReplies& replies,
               const Timer& timer);

  // Rests, then sends stored drops in this order, with a known reject last on each port. What they
  // show goes into the store. Put those that are expected to be silent first.
  //
  // A packet that Linux would answer with a redirect wipes out the replies that a rest has earned,
  // unless an error has claimed them first. So a port that may send such packets needs an *opener*:
  // a reject of the router's own, which goes before all else. The rest is then twice as long.
  //
  // A host has a limit of its own, so its reply does not show that the router had one to give.
  // Where a port's control is a router's reject, only a router's reply vouches.
  Round send(std::span<const Index> order, const Routers& routers);

  Port port_of(Index index) const;
  double rest() const { return rest_; }  // In seconds.
  bool is_stuck() const;                 // No reply comes any more, however long the rest.

 private:
  struct Control {
    Index index = 0;
    bool by_router = false;
    int misses = 0;
  };

  void find_controls(const Routers& routers);
  void offer_control(Index index, const Routers& routers);
  // Returns the silent packets of ports that got no reply at all.
  std::vector<Index> send_some(const std::vector<Index>& order, const Routers& routers,
                               Round& round);
  void vouch(Index index, Round& round);

  Wire& wire_;
  OutcomeTable& outcomes_;
  ProbeCache& store_;
  LimitedReplies& replies_;
  const Timer& timer_;
  std::map<Port, Control> controls_;
  double rest_;
  int failures_ = 0;  // Rounds in a row without a reply.
  double recent_failures_ = 0;
};

}  // namespace nkprobe
