#include "agent/analysis/evidence.hpp"

#include <absl/strings/numbers.h>
#include <fmt/format.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "agent/text/spelling.hpp"

namespace nkprobe {

double error_bound(const CheckEvidence& evidence) {
  if (evidence.exhaustive) return 0;
  if (evidence.samples == 0) return 1;
  return -std::expm1(std::log1p(-evidence.confidence) / static_cast<double>(evidence.samples));
}

std::string count_text(const std::string& digits) { return approximate(std::stod(digits)); }

Json count_json(const std::string& digits) {
  std::uint64_t count = 0;
  const bool exact = absl::SimpleAtoi(digits, &count) && count <= std::uint64_t{1} << 53U;
  return exact ? Json(count) : Json(digits);
}

std::string evidence_text(const CheckEvidence& evidence, bool holds) {
  std::string text =
      fmt::format("{} of {} packets tried", grouped(evidence.tried), count_text(evidence.packets));
  if (evidence.exhaustive) {
    text = evidence.tried == 1 ? "its one packet tried"
                               : fmt::format("all {} packets tried", grouped(evidence.tried));
  }
  if (evidence.varied > 0) {
    text += fmt::format(", {} of them as {} in all", grouped(evidence.varied),
                        counted(evidence.flows, "flow"));
  }
  if (holds && !evidence.exhaustive && evidence.samples > 0) {
    // Rounded up to two figures, so that it stays a bound.
    const double percent = 100 * error_bound(evidence);
    const double unit = std::pow(10.0, std::floor(std::log10(percent)) - 1);
    text += fmt::format("; with {:.6g}% confidence, fewer than {:.3g}% break it",
                        100 * evidence.confidence, std::ceil(percent / unit) * unit);
  }
  return text;
}

Json evidence_json(const CheckEvidence& evidence, bool holds) {
  Json json{{"tried", evidence.tried},
            {"packets", count_json(evidence.packets)},
            {"exhaustive", evidence.exhaustive}};
  if (holds && !evidence.exhaustive) {
    json["error"] = error_bound(evidence);
    json["confidence"] = evidence.confidence;
  }
  if (evidence.varied > 0) {
    json["varied"] = evidence.varied;
    json["flows"] = evidence.flows;
  }
  return json;
}

}  // namespace nkprobe
