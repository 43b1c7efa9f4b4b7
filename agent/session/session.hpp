// Learning a live target, and asking it about single packets.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "agent/config/config.hpp"
#include "agent/model/summary.hpp"
#include "agent/sampler/plan.hpp"
#include "agent/wire/wire.hpp"

namespace nkprobe {

using WireMaker = std::function<std::unique_ptr<Wire>(const Config&, OutcomeTable&, WireOptions)>;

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

// Answers for single packets that can be relied on: silence and surprises are repeated until loss
// no longer explains them. Nothing is stored. Throws as Wire does.
class Inquiry {
 public:
  struct Answer {
    std::vector<Trace> traces;
    bool balanced = false;
  };

  explicit Inquiry(const Config& config, WireOptions options = {},
                   const WireMaker& make_wire = open_wire);
  ~Inquiry();

  // `expected`, if not empty, has a model's answer for each packet. Trials stop as soon as they
  // bear it out, and a balanced answer is also looked for among the packet's neighbours in scope.
  std::vector<Answer> ask(std::span<const Packet> packets, std::span<const Answer> expected = {});
  Wire& wire();
  const OutcomeTable& outcomes() const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace nkprobe
