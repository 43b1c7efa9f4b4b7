// --expect: a model that chooses probes for a run, and that its result is compared with. It never
// supplies an answer.
#pragma once

#include <string>
#include <vector>

#include "agent/analysis/diff.hpp"
#include "agent/config/space.hpp"
#include "agent/live/learn_live.hpp"

namespace nkprobe {

class ExpectedModel {
 public:
  // Adds the model's boundaries to the config's hints. Throws UserError if it cannot be read, or
  // speaks of no packet in the config's scope.
  ExpectedModel(const Model& model, Config& config);

  // The corners of each of the model's rules.
  std::vector<Packet> first_packets() const;
  // The corners of where the learned model differs; once those are probed, what `then` names.
  // This must outlive the result.
  FurtherPackets further_packets(FurtherPackets then = {}) const;

  // The expected model is the first. If their views differ, only the ends of traces are compared.
  ModelDiff differences(const Model& learned) const;

 private:
  std::vector<Packet> corners(const Model& model, const std::vector<Spp>& sets) const;

  Model original_;
  Space space_;
  Model model_;  // In the box view and in scope, with the config's fields first.
};

std::string expectation_text(const ModelDiff& diff);  // A few lines, for the end of a run.

}  // namespace nkprobe
