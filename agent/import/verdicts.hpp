// What a wire showed of each line of a device's files.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/model/model.hpp"

namespace nkprobe {

// A packet that did not do what a model says.
struct Drift {
  Packet packet;
  std::vector<Trace> expected;
  std::vector<Trace> seen;
  std::vector<std::string> rules;  // Those that decide it in the model.
  std::string remark;              // What `expected` cannot show, or a likely cause.
};

enum class LineVerdict : std::uint8_t {
  kDiffers,
  kUnknown,  // It was tried, and the wire neither bore it out nor spoke against it.
  kUnsupported,
  kConfirmed,
  kShadowed,
  kOutOfScope
};
inline constexpr std::array kLineVerdicts{LineVerdict::kDiffers,     LineVerdict::kUnknown,
                                          LineVerdict::kUnsupported, LineVerdict::kConfirmed,
                                          LineVerdict::kShadowed,    LineVerdict::kOutOfScope};

constexpr std::string_view verdict_name(LineVerdict verdict) {
  constexpr std::array kNames{"differs",   "unknown",  "unsupported",
                              "confirmed", "shadowed", "out-of-scope"};
  return kNames.at(static_cast<std::size_t>(verdict));
}

struct LineResult {
  std::string file;
  std::uint32_t line = 0;
  std::string text;
  LineVerdict verdict = LineVerdict::kOutOfScope;
  std::string reason;
  std::optional<Drift> witness;  // Of a line that differs.
};

struct VerifyReport {
  Schema schema;
  std::uint64_t probes = 0;
  std::uint64_t packets_sent = 0;
  std::vector<Drift> drifts;  // With `lines`: the witnesses, and then the unexplained.
  bool conclusive = true;     // False if the model is inconclusive, or a probe could not be judged.
  std::vector<std::string> notes;

  // Only for a model that was imported.
  std::vector<SourceFile> sources;
  std::vector<LineResult> lines;   // In the order of the files.
  std::vector<Drift> unexplained;  // By a change to any one line.
};

}  // namespace nkprobe
