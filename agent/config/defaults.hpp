// What is sent where a config neither models nor fixes a header.
#pragma once

#include <optional>

#include "agent/config/config.hpp"
#include "probes/medium.hpp"

namespace nkprobe {

inline constexpr std::uint16_t kDefaultSourcePort = 49152;

bool is_set(const Config& config, Header header);  // In `fields` or in `fixed`.
probes::Address address_bits_of(const Config& config, Value address);

// `host` is the port's interface, and `gateway` the MAC that its gateway has. Throws UserError if
// `exclude` leaves no choice.
probes::Headers default_headers(const Config& config, const Port& port,
                                const probes::InterfaceInfo& host = {},
                                std::optional<probes::Mac> gateway = {});

}  // namespace nkprobe
