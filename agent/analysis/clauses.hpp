// What each demand of a check finds in a model, decided for all packets at once.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "agent/analysis/check.hpp"
#include "agent/analysis/policy.hpp"

namespace nkprobe {

// Packets that violate a demand, or for which the model cannot tell. With kHolds, those that meet
// it only on an assumption.
struct Objection {
  Verdict verdict = Verdict::kUnknown;
  Spp packets = kDrop;  // As sent. Not yet cut down to those that the check is about.
  std::string reason;
  // The hops of such a packet's trace at which it goes wrong.
  std::function<std::vector<std::size_t>(const Trace&)> culprit;
};

std::vector<Objection> objections(const PolicyCheck& check, const Model& model);

}  // namespace nkprobe
