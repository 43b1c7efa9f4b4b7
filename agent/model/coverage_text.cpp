#include "agent/model/coverage_text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

std::string percent_text(double share) { return fmt::format("{:.6g}%", 100 * share); }

std::string scope_size_text(const Coverage& coverage) {
  return approximate(coverage.scope_size) + (coverage.scope_size == 1 ? " packet" : " packets");
}

std::string as_sentence(std::string text) {
  if (!text.ends_with('.')) text += '.';
  return text;
}

}  // namespace

std::string_view status_name(Status status) {
  if (status == Status::kExact) return "exact";
  if (status == Status::kIntended) return "intended";
  return status == Status::kSampled ? "sampled" : "inconclusive";
}

std::string_view view_name(View view) {
  if (view == View::kBox) return "box";
  if (view == View::kTaps) return "taps";
  return view == View::kTtl ? "ttl" : "expression";
}

std::string sweep_text(const Sweep& sweep) {
  const std::string cells =
      sweep.resolution == 0
          ? fmt::format("at every value ({})", grouped(sweep.cells))
          : fmt::format("at every /{} ({})", sweep.resolution, counted(sweep.cells, "prefix"));
  return fmt::format("{} {}, {}{}", sweep.field, cells,
                     counted(static_cast<std::uint64_t>(sweep.passes), "pass"),
                     sweep.each_switch ? "" : " shared among the switches");
}

std::string verdict_sentence(const Model& model) {
  if (model.status == Status::kInconclusive) {
    return as_sentence("Learning did not finish: " + model.reason);
  }
  if (model.status == Status::kIntended) {
    return "The model is what the configuration says; no packet was sent to make it.";
  }
  if (model.status == Status::kSampled) {
    return fmt::format(
        "The model agrees with every probe, but only part of the {} in scope was tried.",
        scope_size_text(model.coverage));
  }
  if (model.view == View::kExpression) return "The model is proved equivalent to its target.";
  return fmt::format("Every packet in scope was tried ({}).", scope_size_text(model.coverage));
}

std::vector<std::string> covered_sentences(const Model& model) {
  const Coverage& coverage = model.coverage;
  std::vector<std::string> sentences;
  sentences.reserve(coverage.sweeps.size() + 1);
  for (const Sweep& sweep : coverage.sweeps) {
    sentences.push_back("Swept " + sweep_text(sweep) + ".");
  }
  if (model.status == Status::kSampled && coverage.fresh_samples > 0) {
    const std::string samples = counted(coverage.fresh_samples, "fresh sample");
    sentences.push_back(fmt::format(
        "{}: with {} confidence, the model is wrong on less than {} of the packets in scope, and "
        "on less than {} of packets drawn the same way ({}).",
        coverage.misses == 0
            ? samples + " all agreed"
            : fmt::format("{} of {} disagreed, and the model has those as single packets",
                          grouped(coverage.misses), samples),
        percent_text(coverage.confidence), percent_text(coverage.uniform_error),
        percent_text(coverage.error), coverage.distribution));
  }
  return sentences;
}

std::vector<std::string> uncovered_sentences(const Model& model) {
  std::vector<std::string> sentences;
  if (model.status == Status::kInconclusive) {
    sentences.emplace_back("No error bound holds: the model may be wrong for any packet.");
  } else if (model.status == Status::kSampled) {
    sentences.emplace_back(
        "A rule that matches very few packets, such as one host and one port, can be missed unless "
        "a hint names it.");
    if (model.coverage.budget_spent) {
      sentences.emplace_back("The budget ended the search; a larger one goes on from here.");
    }
    if (model.coverage.fresh_samples == 0) {
      sentences.emplace_back("Nothing was left for fresh samples, so no error bound holds.");
    }
  }
  std::vector<std::string> held;
  for (const std::string& header : model.coverage.depends_on) {
    const auto value = model.coverage.assumed.find(header);
    held.push_back(value == model.coverage.assumed.end() ? header : header + "=" + value->second);
  }
  if (!held.empty()) {
    sentences.push_back(fmt::format(
        "The outcome also depends on what was held at one value ({}), so the model is only of "
        "packets with those values; name such a header in `fields` to model it.",
        fmt::join(held, ", ")));
  }
  for (const std::string& note : model.coverage.notes) sentences.push_back(as_sentence(note));
  return sentences;
}

Json coverage_json(const Model& model) {
  const Coverage& coverage = model.coverage;
  std::string statement = verdict_sentence(model);
  for (const std::string& sentence : covered_sentences(model)) statement += " " + sentence;
  for (const std::string& sentence : uncovered_sentences(model)) statement += " " + sentence;
  Json sweeps = Json::array();
  for (const Sweep& sweep : coverage.sweeps) {
    sweeps.push_back({{"field", sweep.field},
                      {"resolution", sweep.resolution},
                      {"cells", sweep.cells},
                      {"passes", sweep.passes},
                      {"each_switch", sweep.each_switch}});
  }
  Json json{{"statement", statement},
            {"scope_size", coverage.scope_size},
            {"enumerated", coverage.enumerated},
            {"sweeps", sweeps},
            {"fresh_samples", coverage.fresh_samples},
            {"distribution", coverage.distribution},
            {"error", coverage.error},
            {"confidence", coverage.confidence},
            {"notes", coverage.notes}};
  if (model.view != View::kExpression) {
    json["uniform_error"] = coverage.uniform_error;
    json["misses"] = coverage.misses;
    json["budget_spent"] = coverage.budget_spent;
    json["assumed"] = coverage.assumed;
    json["depends_on"] = coverage.depends_on;
  }
  return json;
}

Coverage coverage_from_json(const Json& json) {
  const auto count = [](const Json& from, const char* key) {
    return from.at(key).get_ref<const Json::number_unsigned_t&>();
  };
  Coverage coverage;
  json.at("scope_size").get_to(coverage.scope_size);
  json.at("enumerated").get_to(coverage.enumerated);
  for (const Json& sweep : json.at("sweeps")) {
    coverage.sweeps.push_back({sweep.at("field").get<std::string>(),
                               static_cast<int>(count(sweep, "resolution")), count(sweep, "cells"),
                               static_cast<int>(count(sweep, "passes")),
                               sweep.at("each_switch").get<bool>()});
  }
  coverage.fresh_samples = count(json, "fresh_samples");
  json.at("distribution").get_to(coverage.distribution);
  json.at("error").get_to(coverage.error);
  json.at("confidence").get_to(coverage.confidence);
  json.at("notes").get_to(coverage.notes);
  // Half of the mixed samples are uniform.
  coverage.uniform_error =
      json.value("uniform_error", coverage.enumerated ? 0 : std::min(1.0, 2 * coverage.error));
  if (json.contains("misses")) coverage.misses = count(json, "misses");
  coverage.budget_spent = json.value("budget_spent", false);
  if (json.contains("assumed")) json.at("assumed").get_to(coverage.assumed);
  if (json.contains("depends_on")) json.at("depends_on").get_to(coverage.depends_on);
  return coverage;
}

}  // namespace nkprobe
