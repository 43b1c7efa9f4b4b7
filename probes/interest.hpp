// Which captured frames may concern a run, for a vantage that must keep others' traffic to itself.
//
// It is drawn from the frames that the run sends, each before it leaves, so no probe and no reply
// can fall outside it. It errs on the side of keeping a frame, and changes only a few dozen times.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "probes/frame_parser.hpp"

namespace nkprobe::probes {

// A few prefixes of one length that hold every value that was added.
struct PrefixCover {
  static constexpr std::size_t kMostPrefixes = 8;

  std::vector<Address> prefixes;
  Address mask = ~Address{0};

  bool holds(Address value) const;
  bool add(Address value);  // Returns whether it grew.
};

struct Interest {
  enum Part : std::uint8_t { kRuns, kSources, kDestinations, kSourcePorts, kDestinationPorts };
  std::array<PrefixCover, 5> parts;

  bool widen_for(Bytes sent);  // Returns whether it grew.
  bool covers(const ParsedFrame& captured) const;
};

}  // namespace nkprobe::probes
