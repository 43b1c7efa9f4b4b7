// The packets that two models treat differently.
#pragma once

#include <string>
#include <vector>

#include "agent/model/json.hpp"
#include "agent/model/match.hpp"
#include "agent/model/model.hpp"

namespace nkprobe {

struct Difference {
  Match packets;
  Packet example;
  std::vector<Trace> first;  // The example's traces in each model.
  std::vector<Trace> second;
  bool first_balanced = false;
  bool second_balanced = false;
};

struct ModelDiff {
  Schema schema;  // The fields and names of both.
  std::vector<Difference> differences;
  bool complete = true;    // False if there were too many to list.
  bool conclusive = true;  // False if a model is inconclusive, or no packet is in both.
  PacketSet unknown;  // Packets that could not be compared, as a model does not know their end.
  std::vector<std::string> notes;  // What was not compared.
};

// Compares the packets that are in both scopes. A difference in the reply alone is only noted,
// unless both models are intended or both were learned with replies. Throws UserError if the
// models' views differ.
ModelDiff diff_models(const Model& first, const Model& second);

std::string diff_text(const ModelDiff& diff);
Json diff_json(const ModelDiff& diff);
int exit_code(const ModelDiff& diff);

}  // namespace nkprobe
