// Learning a live target.
#pragma once

#include <filesystem>
#include <functional>
#include <optional>

#include "agent/config/config.hpp"
#include "agent/live/equivalence/plan.hpp"
#include "agent/live/wire/wire.hpp"
#include "agent/model/summary.hpp"

namespace nkprobe {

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
};

// Learns through `folder`/observations.db, resuming from it. A run that cannot finish returns an
// inconclusive model of what is known; only faults of set-up throw UserError.
RunResult learn_live(const Config& config, const LearnOptions& options);

}  // namespace nkprobe
