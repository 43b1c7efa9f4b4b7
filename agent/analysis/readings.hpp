// A model with unknown ends or symbols stands for many networks. These are the extremes among them.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "agent/model/model.hpp"

namespace nkprobe {

// What an NKPL program can tell apart.
struct ProgramTerms {
  bool names_unknown = false;                 // It uses the binding `unknown`.
  std::map<FieldId, std::set<Value>> values;  // The ends of the ranges that it tests and assigns.
};

// Models in which each symbol is its lowest value, its highest, or all of them, and one in which
// each unknown end is every end at once. A check that does not come out the same on all of them
// hangs on what the model does not say. What the program names itself, `unknown` or a symbol, is
// left as it is. A model that leaves nothing open is its own only reading.
std::vector<Model> readings_of(const Model& model, const ProgramTerms& terms);

}  // namespace nkprobe
