// How many of a check's own packets an audit has tried.
#pragma once

#include <cstdint>
#include <string>

#include "agent/model/json.hpp"

namespace nkprobe {

struct CheckEvidence {
  std::uint64_t tried = 0;
  std::string packets = "0";  // That the check is about, in decimal digits.
  bool exhaustive = false;
  std::uint64_t samples = 0;  // Of those tried, the ones drawn uniformly from the check's packets.
  double confidence = 0;
  std::uint64_t varied = 0;  // Packets that were also sent as other flows...
  std::uint64_t flows = 0;   // ...and how many flows that made in all.
};

// If no sample broke the check, less than this share of its packets do, with the confidence.
double error_bound(const CheckEvidence& evidence);

// "all 61,536 packets tried". With `holds`, a sample's bound follows.
std::string evidence_text(const CheckEvidence& evidence, bool holds);
Json evidence_json(const CheckEvidence& evidence, bool holds);

std::string count_text(const std::string& digits);  // "61,536" or "1.1e12"
Json count_json(const std::string& digits);         // A string beyond 2^53.

}  // namespace nkprobe
