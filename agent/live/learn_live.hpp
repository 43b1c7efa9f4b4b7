// Learning a live target.
#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/live/wire/wire.hpp"
#include "agent/model/summary.hpp"

namespace nkprobe {

// Whether the wire has answered a packet, and the model agrees with that answer.
using Probed = std::function<bool(const Packet&)>;

struct LiveResult : RunResult {
  Probed probed;  // However the run ended.
};

// Given a finished model, names packets that it must be tested with as well. They are probed in
// that order, and the model is mended to have them right. It is then asked again, until it names
// none that is in scope and not yet probed.
using FurtherPackets =
    std::function<std::vector<Packet>(const Model&, const Probed&, const Progress&)>;

struct LearnOptions {
  std::filesystem::path folder;  // Exists, and is locked by the caller.
  bool fresh = false;
  std::optional<std::uint64_t> seed;  // The stored run's, or 1, if absent.
  Algorithm algorithm = Algorithm::kNklstar;
  bool paper = false;
  std::function<bool()> interrupted;
  std::function<void(const Progress&)> on_progress;  // Called often; the receiver throttles.
  std::function<void(const std::string&)> on_notice;
  WireMaker make_wire = open_wire;
  FurtherPackets further_packets;
  double further_share = 0.5;         // Of a budget, kept for those.
  std::vector<Packet> first_packets;  // Tried before all others, if they are in scope.
};

// Learns through `folder`/observations.db, resuming from it. A run that cannot finish returns an
// inconclusive model of what is known, but one that its budget ends returns a sampled one; only
// faults of set-up throw UserError.
LiveResult learn_live(const Config& config, const LearnOptions& options);

}  // namespace nkprobe
