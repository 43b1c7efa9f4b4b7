// Checking that a live target still does what its model says.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "agent/live/packet_tester.hpp"
#include "agent/model/json.hpp"

namespace nkprobe {

struct Drift {
  Packet packet;
  std::vector<Trace> expected;
  std::vector<Trace> seen;
};

struct VerifyReport {
  Schema schema;
  std::uint64_t probes = 0;
  std::uint64_t packets_sent = 0;
  std::vector<Drift> drifts;
  bool conclusive = true;  // False if the model is inconclusive, or a probe could not be judged.
  std::vector<std::string> notes;
};

// Sends only packets that are in both the model's scope and the config's. Throws UserError if the
// two do not describe the same target, and otherwise as PacketTester does.
VerifyReport verify_model(const Model& model, const Config& config, WireOptions options = {});

std::string verify_text(const VerifyReport& report);
Json verify_json(const VerifyReport& report);
int exit_code(const VerifyReport& report);

}  // namespace nkprobe
