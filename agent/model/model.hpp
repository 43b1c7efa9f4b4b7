// A learned model, and what is known about how far to trust it.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "agent/model/schema.hpp"
#include "agent/model/trace.hpp"
#include "learner/netkat/automaton.hpp"

namespace nkprobe {

enum class Status : std::uint8_t { kExact, kSampled, kInconclusive };

// How the automaton's strings are to be read.
//
// In the three live views a delivered trace's string is its hops: transitions lead to taps, and
// observations to exits. A dropped trace's string has one more packet, its last hop with pt set to
// kDropPort. A loop is a cycle of transitions: each unrolling is accepted when followed by its last
// hop with pt set to kLoopPort, so on a cycle every packet observes that mark.
enum class View : std::uint8_t {
  kBox,         // No taps: every string has two packets.
  kTaps,        // Hops are arrivals at taps.
  kTtl,         // Hops are routers that answered, or kUnknownSwitch.
  kExpression,  // An NKPL or topology target: the strings are the target's own, none reserved.
};

struct Sweep {
  std::string field;
  int resolution = 0;       // Prefix length for an address; 0 if every value was tried.
  std::uint64_t cells = 0;  // Prefixes or values that each pass tried.
  int passes = 0;
  bool each_switch = true;  // From every sending switch, rather than from each in turn.
};

// A note that is stored in models, and that checks on the number of hops look for.
inline constexpr std::string_view kLongPathsNote =
    "Hops beyond probing.max_ttl are shown as one unknown hop.";

struct Coverage {
  double scope_size = 0;
  bool enumerated = false;
  std::vector<Sweep> sweeps;
  std::uint64_t fresh_samples = 0;  // Drawn after the last change to the model; all agreed.
  std::string distribution;
  double error = 1;       // The model is wrong on less than this share of the distribution...
  double confidence = 0;  // ...with this confidence.
  std::vector<std::string> notes;  // Limits of this model, one sentence each.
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
};

// The sorted traces of a packet, which must be in scope.
std::vector<Trace> predict(const Model& model, const Packet& packet);

}  // namespace nkprobe
