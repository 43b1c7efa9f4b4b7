// Why frames were skipped and trials repeated.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

namespace nkprobe::probes {

enum class Count : std::uint8_t {
  kMalformed,
  kNotIp,
  kForeign,
  kOtherRun,
  kOtherVlan,
  kNeighbour,
  kReply,
  kOfRepeatedTrial,
  kCircling,
  kTooLate,
  kLate,
  kUnsent,
  kOverflowed,
  kOverloads,
  kRepeated,
};

class Counters {
 public:
  std::uint64_t& operator[](Count count) { return counts_[static_cast<std::size_t>(count)]; }
  std::uint64_t operator[](Count count) const { return counts_[static_cast<std::size_t>(count)]; }

  // Those that are not zero.
  std::vector<std::pair<std::string, std::uint64_t>> named() const {
    std::vector<std::pair<std::string, std::uint64_t>> result;
    for (std::size_t i = 0; i < counts_.size(); ++i) {
      if (counts_[i] != 0) result.emplace_back(kNames[i], counts_[i]);
    }
    return result;
  }

 private:
  static constexpr std::array kNames{
      "skipped_malformed",  "skipped_not_ip",    "skipped_foreign", "skipped_other_run",
      "skipped_other_vlan", "skipped_neighbour", "skipped_reply",   "skipped_repeated_trial",
      "skipped_circling",   "skipped_too_late",  "late_sightings",  "send_errors",
      "capture_overflows",  "overloads",         "trials_repeated"};
  static_assert(kNames.size() == static_cast<std::size_t>(Count::kRepeated) + 1);

  std::array<std::uint64_t, kNames.size()> counts_{};
};

}  // namespace nkprobe::probes
