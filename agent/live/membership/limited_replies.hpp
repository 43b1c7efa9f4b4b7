// Routers limit their ICMP errors, so a packet that they refuse is often dropped in silence.
#pragma once

#include <map>
#include <set>
#include <span>
#include <vector>

#include "agent/live/wire/wire.hpp"

namespace nkprobe {

constexpr bool is_icmp(Reply reply) {
  return reply == Reply::kIcmpProhibited || reply == Reply::kIcmpUnreachable;
}

Reply reply_in(const Outcome& outcome);            // That of the first path which has one.
Outcome with_reply(Outcome outcome, Reply reply);  // On every dropped path.

// A kind of ICMP error is used like any other sighting until one fails to come. From then on it is
// *withheld*: answers show a plain drop, so that one rule stays one, and ReplyLabeller puts the
// replies back at the end.
class LimitedReplies {
 public:
  LimitedReplies(Wire& wire, OutcomeTable& outcomes) : wire_(wire), outcomes_(outcomes) {}

  // As Wire::send. A refused packet of each kind in use ends the batch, as a control, and a kind
  // that is new gets a burst.
  std::vector<OutcomeId> send(std::span<const Packet> packets);
  // Takes trials of one packet, and withholds a reply that only some of them have.
  void compare(std::span<const OutcomeId> trials);
  void withhold(Reply reply);

  bool is_withheld(Reply reply) const { return withheld_.contains(reply); }
  bool is_in_use(Reply reply) const { return in_use_.contains(reply); }
  std::size_t kinds_withheld() const { return withheld_.size(); }
  OutcomeId muted(OutcomeId id);  // Without the replies that are withheld.

 private:
  struct Refused {
    Packet packet;
    OutcomeId trial;
  };

  Wire& wire_;
  OutcomeTable& outcomes_;
  std::set<Reply> withheld_;
  std::map<Reply, Refused> in_use_;
};

}  // namespace nkprobe
