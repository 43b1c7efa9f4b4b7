// Checking that a live target still does what its model says.
#pragma once

#include <cstdint>
#include <optional>

#include "agent/import/verdicts.hpp"
#include "agent/live/wire/wire.hpp"

namespace nkprobe {

// Sends only packets that are in both the model's scope and the config's. An imported model is
// tested line by line. Throws UserError if the two do not describe the same target, and otherwise
// as PacketTester does.
VerifyReport verify_model(const Model& stored, const Config& given, WireOptions options = {},
                          std::optional<std::uint64_t> seed = std::nullopt,
                          const WireMaker& make_wire = open_wire);

}  // namespace nkprobe
