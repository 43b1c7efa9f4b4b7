// The text that observations.db holds.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "agent/config/config.hpp"
#include "agent/model/outcome.hpp"

namespace nkprobe {

// Each part of a config that decides what an observation means, as text, by the config's key.
std::map<std::string, std::string> identity_of(const Config& config);

// Whether the wire still shows this as it did for version 1 stores. It has since learned to see
// replies, tunnels, neighbours and rewrites that are no constants.
bool stands_since_version_1(const Schema& schema, const Outcome& outcome);

// The decoders give nothing for malformed text.
std::string encode_outcome(const Outcome& outcome);
std::optional<Outcome> decode_outcome(std::string_view text, std::size_t field_count);
std::string encode_names(const Names& names);
std::optional<Names> decode_names(std::string_view text);

}  // namespace nkprobe
