// How users spell the values of each header. Switch and port names are the schema's business.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "agent/model/schema.hpp"

namespace nkprobe {

std::vector<std::string> header_names();  // Of the fields on the wire: not sw and pt.

// Both throw UserError with the offending text and, if there is one, the nearest valid spelling.
Value parse_value(Header header, std::string_view text);
// A value, a prefix, a range "a-b" or "a..b", "any", or several of them between commas.
ValueSet parse_values(Header header, std::string_view text);

std::string format_value(Header header, Value value);
// Prefixes for IP addresses, and otherwise ranges; a single value is written alone.
std::vector<std::string> format_values(Header header, const ValueSet& values);

}  // namespace nkprobe
