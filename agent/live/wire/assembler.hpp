// From what was captured of a probe to its outcome.
#pragma once

#include <set>
#include <string>

#include "agent/live/wire/framing.hpp"
#include "agent/live/wire/hop_graph.hpp"
#include "agent/model/outcome.hpp"

namespace nkprobe {

class Assembler {
 public:
  Assembler(const Config& config, const Framing& framing, OutcomeTable& outcomes);

  // Costs one hash lookup if sightings of the same shape have been assembled before.
  OutcomeId assemble(const probes::Probe& probe, std::span<const probes::Sighting> sightings);

  // How the packet `sent`, whose frame was `as_sent`, had changed when it was seen at a place.
  Rewrite hop_of(const Packet& sent, const probes::Headers& as_sent, HopName place,
                 const probes::Headers& seen);
  Value add_switch(const std::string& name);  // Its number, which is new if the name is.

  Feeders& feeders() { return feeders_; }
  const Schema& schema() const { return schema_; }
  std::vector<std::string> unmodelled_changes() const;
  // The ports beyond which a host forwards probes back in. What it causes is left out of outcomes.
  const std::set<probes::PointId>& returning_ports() const { return returning_; }
  bool guessed() const { return guessed_; }  // Which of two arrivals a copy came from.

 private:
  void take_copies(const probes::Probe& probe, std::span<const probes::Sighting> sightings);
  void describe_shape(const probes::Probe& probe, probes::ReplyKind reply);
  void add_reply(const probes::Probe& probe, probes::ReplyKind reply, Outcome& outcome);
  void follow(const HopGraph& graph, std::size_t at, const Packet& sent, Path& path,
              Outcome& outcome);

  const Config& config_;
  const Framing& framing_;
  OutcomeTable& outcomes_;
  Schema schema_;
  Feeders feeders_;
  std::set<Header> unmodelled_;
  bool guessed_ = false;
  probes::Wrappers wrappers_ = 0;
  std::set<probes::PointId> returning_;
  std::vector<probes::Sighting> copies_;
  std::string shape_;
  absl::flat_hash_map<std::string, OutcomeId> by_shape_;
};

}  // namespace nkprobe
