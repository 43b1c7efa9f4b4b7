// How far a model can be trusted, in words and in JSON.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "agent/model/json.hpp"
#include "agent/model/model.hpp"

namespace nkprobe {

std::string_view status_name(Status status);
std::string_view view_name(View view);

std::string sweep_text(const Sweep& sweep);  // "ip.dst at every /24 (65,536 prefixes), 2 passes"

std::string verdict_sentence(const Model& model);  // What the status means for this model.
std::vector<std::string> covered_sentences(const Model& model);    // What was tried.
std::vector<std::string> uncovered_sentences(const Model& model);  // What the model cannot promise.

// The figures, and all of the sentences above as "statement".
Json coverage_json(const Model& model);
Coverage coverage_from_json(const Json& json);  // Throws nlohmann's exceptions.

}  // namespace nkprobe
