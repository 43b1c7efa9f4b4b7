// Looking for the paths that other flows of a check's packets take.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "agent/analysis/evidence.hpp"
#include "agent/live/audit_packets.hpp"
#include "agent/live/packet_tester.hpp"

namespace nkprobe {

// Whether each trace that was seen is expected. A limit on ICMP may take a drop's reply away.
bool are_among(const std::vector<Trace>& seen, const std::vector<Trace>& expected);

// The header that the config leaves free to tell flows apart, if there is one.
std::optional<Header> flow_header(const Config& config);

// After this many flows, one of so many equal branches has been missed with less than this risk.
std::size_t flows_needed(std::size_t branches, double risk);

// The most flows that a search sends for a check of this many packets, if all take one path.
std::uint64_t flows_planned(double packets);

class FlowSearch {
 public:
  struct Flow {
    Variation variation;
    std::vector<Trace> traces;
  };

  // Both must outlive it, and the config must have a flow header.
  FlowSearch(const Config& config, const Model& model, std::uint64_t seed);

  // Picks packets of a check, on every path and to every destination first, and returns them.
  std::vector<Packet> add(CheckPackets& packets);

  // Throws as Wire does, and keeps what it has found until then.
  void run(PacketTester& tester);

  bool has_finished(const std::vector<Packet>& packets) const;
  void count(const std::vector<Packet>& packets, CheckEvidence& evidence) const;
  std::vector<Trace> new_traces() const;                    // Those that the model lacks.
  std::vector<Flow> new_flows(const Packet& packet) const;  // That showed them.

 private:
  struct Subject {
    std::vector<Trace> known;
    std::vector<Flow> found;
    std::size_t fewest = 0;  // Flows, so that its check has enough in all.
    std::size_t tried = 1;
    bool lossy = false;  // Its usual flow is lost too, as under a policer, so a drop shows nothing.

    bool is_open() const;
  };

  struct Surprise {
    std::vector<Outcome> trials;
    std::size_t usual_lost = 0;  // Of the trials of the usual flow that went with its drops.
  };
  using Surprises = std::map<Packet, Surprise>;

  Surprises surprises_of(PacketTester& tester, const Variation& variation);
  bool has_flows(const Packet& packet) const;
  void try_flow(PacketTester& tester, const Variation& variation);

  const Model& model_;
  Header header_;
  Domain values_;
  Random random_;
  std::optional<Value> fixed_protocol_;
  std::map<Packet, Subject> subjects_;
};

}  // namespace nkprobe
