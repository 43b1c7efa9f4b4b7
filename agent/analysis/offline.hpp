// Learning a target that is given as a file, from the exact teacher.
#pragma once

#include <filesystem>
#include <functional>
#include <string>

#include "agent/model/summary.hpp"
#include "learner/topology/routing.hpp"

namespace nkprobe {

struct OfflineOptions {
  std::string expression;                     // The NKPL binding to learn; the last one if empty.
  Behaviour behaviour = Behaviour::kNetwork;  // Of a topology.
  Algorithm algorithm = Algorithm::kNklstar;
  bool paper = false;
  std::function<bool()> interrupted;                 // Asked once a round.
  std::function<void(const Progress&)> on_progress;  // Called often; the receiver throttles.
};

// Whether the name ends in .gml or .graphml, in either case.
bool is_topology_file(const std::filesystem::path& path);

// Learns a topology, or else an NKPL file. The model is exact, and has been proved equivalent to
// the target. An interrupted run gives an inconclusive model that speaks of no packet.
// Throws UserError for a bad file, and for a target that the algorithm cannot take.
RunResult learn_offline(const std::filesystem::path& target, const OfflineOptions& options);

}  // namespace nkprobe
