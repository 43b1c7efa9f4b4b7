// Values that stand for a rewrite that is no constant: one that the target chooses, a prefix map,
// or a copy of another field. A model assigns them like any value, and they are resolved against
// the packet as sent. They lie above every header's range, and for IPv6 inside the reserved
// ffff::/16.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "agent/model/schema.hpp"
#include "agent/model/trace.hpp"

namespace nkprobe {

inline constexpr Value kAnyValue = ipv6_value(Unsigned{0xffff'00} << 104U);  // "*"
inline constexpr int kLongestMappedPrefix = 96;

// The address keeps the bits that it was sent with, but for the first `length`, which `base` has.
struct PrefixMap {
  Value base = 0;
  int length = 0;
};

Value prefix_map_symbol(Header address, PrefixMap map);  // At most kLongestMappedPrefix long.
Value copy_symbol(Header source);                        // The value that `source` was sent with.

bool is_symbol(Value value);
std::optional<PrefixMap> prefix_map_of(Header address, Value value);
std::optional<Header> copied_header(Value value);
std::string symbol_text(Header header, Value symbol);  // "*", "10.9.0.0/16" or "ip.src"

// What the value of a field comes to for this packet. Only kAnyValue stays a symbol.
Value resolve_symbol(const Schema& schema, FieldId field, Value value, const Packet& sent);
void resolve_symbols(const Schema& schema, Trace& trace);

// Equal, but that kAnyValue on either side matches any value.
bool traces_match(const Trace& a, const Trace& b);
// The same, but a value that was seen to vary does not bear out one that is expected to be fixed.
bool trace_fits(const Trace& seen, const Trace& expected);
// Whether the two pair off so.
bool traces_fit(const std::vector<Trace>& seen, const std::vector<Trace>& expected);

}  // namespace nkprobe
