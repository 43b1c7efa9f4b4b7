// A learned model, and what is known about how far to trust it.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "agent/model/coverage.hpp"
#include "agent/model/schema.hpp"
#include "agent/model/trace.hpp"
#include "learner/netkat/automaton.hpp"

namespace nkprobe {

// An intended model was read from a configuration, and says nothing of what the device does.
enum class Status : std::uint8_t { kExact, kSampled, kInconclusive, kIntended };

// How the automaton's strings are to be read.
//
// In the three live views a delivered trace's string is its hops: transitions lead to taps, and
// observations to exits. A dropped or unknown trace's string has one more packet, its last hop with
// pt set to the mark of its ending (see ending_mark). A loop is a cycle of transitions: each
// unrolling is accepted when followed by its last hop with pt set to kLoopPort, so on a cycle every
// packet observes that mark.
enum class View : std::uint8_t {
  kBox,         // No taps: every string has two packets.
  kTaps,        // Hops are arrivals at taps.
  kTtl,         // Hops are routers that answered, or kUnknownSwitch.
  kExpression,  // An NKPL or topology target: the strings are the target's own, none reserved.
};

// A file that an intended model was read from.
struct SourceFile {
  std::string name;
  std::string text;
};

struct Model {
  std::shared_ptr<SppManager> spps = std::make_shared<SppManager>();
  Schema schema;
  View view = View::kBox;
  Automaton automaton;   // Trimmed.
  Spp scope = kSkip;     // The input packets that the model speaks of.
  Spp balanced = kDrop;  // The inputs whose traces are alternatives rather than copies.
  Status status = Status::kInconclusive;
  std::string reason;  // Why the status is inconclusive.
  Coverage coverage;
  std::vector<SourceFile> sources;  // What `verify` needs to test an intended model line by line.
  std::string access_list;          // The one that was picked from them, if any was.
};

// The sorted traces of a packet, which must be in scope.
std::vector<Trace> predict(const Model& model, const Packet& packet);

}  // namespace nkprobe
