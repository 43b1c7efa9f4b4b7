// The readers of a config's sections, which load_config calls in this order.
#pragma once

#include "agent/config/config.hpp"
#include "agent/text/yaml.hpp"

namespace nkprobe {

void read_scope(const YamlNode& root, Config& config);   // fields, fixed and exclude.
void read_wiring(const YamlNode& root, Config& config);  // ports, taps, trace and names.
void read_hints(const YamlNode& root, Config& config);
void read_tuning(const YamlNode& root, bool polite, Config& config);  // probing and equivalence.

// The header that a key names, and the values that a scalar or a list spells.
Header header_of_key(const YamlNode& key);
ValueSet values_of_node(Header header, const YamlNode& node);

}  // namespace nkprobe
