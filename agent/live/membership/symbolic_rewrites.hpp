// Rewrites that are no constants, recognised before they give every packet an outcome of its own.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <tuple>
#include <utility>
#include <vector>

#include "agent/config/space.hpp"
#include "agent/model/outcome.hpp"

namespace nkprobe {

using SendTrials = std::function<std::vector<OutcomeId>(std::span<const Packet>)>;

// A field that a trial showed changed, and where.
struct SeenRewrite {
  Packet sent;
  Path path;  // Up to the hop that shows it.
  FieldId field = 0;
  Value value = 0;
};

struct RewriteFinding {
  Value symbol = 0;               // The value itself if it is a constant.
  std::vector<Value> others;      // More values that the target chose.
  std::vector<Packet> packets;    // Those of the experiments...
  std::vector<OutcomeId> trials;  // ...and what became of them.
};

// Sends the packet again, and packets like it, to see what the value follows.
RewriteFinding explain_rewrite(const Space& space, const OutcomeTable& outcomes,
                               const SendTrials& send, const SeenRewrite& seen);

std::optional<FieldId> opposite_field(const Schema& schema,
                                      FieldId field);  // Source for destination.
std::optional<FieldId> source_address(const Schema& schema);
std::optional<Value> assigned_in(const Rewrite& hop, FieldId field);

// Puts the symbols of model/symbols.hpp in place of the addresses and ports that they explain.
class SymbolicRewrites {
 public:
  SymbolicRewrites(const Space& space, OutcomeTable& outcomes, SendTrials send);

  // As Wire::send. Each value that nothing explains yet costs a few experiments.
  std::vector<OutcomeId> send(std::span<const Packet> packets);
  // The outcome in terms of all that is known now.
  OutcomeId stated(const Packet& packet, OutcomeId id);
  // Takes up the symbols of a stored answer.
  void adopt(const Packet& packet, OutcomeId id);

  bool any() const { return any_; }
  // Goes up when a value turns out to be chosen, so that earlier outcomes must be stated again.
  std::size_t widenings() const { return widenings_; }

 private:
  // Where a source port is chosen: the switch, the port, the protocol and the source's new address.
  using Nat = std::tuple<Value, Value, Value, std::optional<Value>>;
  using Site = std::tuple<FieldId, Value, Value>;  // A field, at a switch and port.

  bool is_watched(const Change& change) const;
  bool has_watched(OutcomeId id) const;
  Nat nat_of(const Packet& packet, const Rewrite& hop) const;
  Site site_of(FieldId field, const Rewrite& hop) const;
  std::optional<Value> explained(const Packet& packet, const Rewrite& hop, Change change) const;
  std::optional<SeenRewrite> restate(const Packet& packet, Path& path) const;
  void study(const Packet& packet, OutcomeId id, bool ports_only);
  void accept(const SeenRewrite& seen, const RewriteFinding& finding);
  void resolve_ties(std::span<const Packet> packets, std::vector<OutcomeId>& trials);

  const Space& space_;
  OutcomeTable& outcomes_;
  SendTrials send_;
  std::optional<FieldId> source_port_;
  std::set<std::pair<FieldId, Value>> constants_;
  std::map<FieldId, std::vector<Value>> symbols_;  // Copies and prefix maps, oldest first.
  std::set<std::pair<Site, Value>> chosen_;
  std::map<Site, int> choices_;  // Experiments that found the value there to be chosen.
  std::set<Nat> nats_;
  bool any_ = false;
  std::size_t widenings_ = 0;
};

}  // namespace nkprobe
