#include "agent/model/symbols.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/model/values.hpp"

namespace nkprobe {
namespace {

// Below 16 set bits come the kind, a byte that is a length or a header, and 96 bits of a prefix.
enum class SymbolKind : std::uint8_t { kAny, kPrefixMap, kCopy };

Value make_symbol(SymbolKind kind, unsigned byte, Unsigned prefix) {
  return advance(kAnyValue, static_cast<Unsigned>(kind) << 104U | Unsigned{byte} << 96U | prefix);
}

SymbolKind kind_of(Value symbol) { return static_cast<SymbolKind>(ipv6_bits(symbol) >> 104U); }
int byte_of(Value symbol) { return static_cast<std::uint8_t>(ipv6_bits(symbol) >> 96U); }
int unstored_bits(Header address) {
  return std::max(0, address_bits(address) - kLongestMappedPrefix);
}

}  // namespace

Value prefix_map_symbol(Header address, PrefixMap map) {
  const int kept = address_bits(address) - map.length;
  const Unsigned bits = distance(header_range(address).lo, map.base);
  const Unsigned prefix = map.length == 0 ? 0 : bits >> kept << kept;
  return make_symbol(SymbolKind::kPrefixMap, static_cast<unsigned>(map.length),
                     prefix >> unstored_bits(address));
}

Value copy_symbol(Header source) {
  return make_symbol(SymbolKind::kCopy, static_cast<unsigned>(source), 0);
}

bool is_symbol(Value value) {
  return value == kAnyValue || copied_header(value) ||
         (value > kAnyValue && kind_of(value) == SymbolKind::kPrefixMap);
}

std::optional<PrefixMap> prefix_map_of(Header address, Value value) {
  if (value < kAnyValue || kind_of(value) != SymbolKind::kPrefixMap) return std::nullopt;
  if (byte_of(value) == 0 || byte_of(value) > address_bits(address)) return std::nullopt;
  const Unsigned prefix = ipv6_bits(value) << 32U >> 32U << unstored_bits(address);
  return PrefixMap{advance(header_range(address).lo, prefix), byte_of(value)};
}

std::optional<Header> copied_header(Value value) {
  if (value < kAnyValue || kind_of(value) != SymbolKind::kCopy) return std::nullopt;
  if (byte_of(value) >= static_cast<int>(Header::kOther)) return std::nullopt;
  return static_cast<Header>(byte_of(value));
}

std::string symbol_text(Header header, Value symbol) {
  if (const auto map = prefix_map_of(header, symbol)) {
    return fmt::format("{}/{}", format_value(header, map->base), map->length);
  }
  const std::optional<Header> source = copied_header(symbol);
  return std::string(source ? header_name(*source) : "*");
}

Value resolve_symbol(const Schema& schema, FieldId field, Value value, const Packet& sent) {
  if (!is_symbol(value) || value == sent[field]) return value;
  const Header header = schema.fields[field].header;
  if (const auto map = prefix_map_of(header, value)) {
    const Unsigned kept = (Unsigned{1} << (address_bits(header) - map->length)) - 1;
    return advance(map->base, distance(header_range(header).lo, sent[field]) & kept);
  }
  const std::optional<Header> source = copied_header(value);
  const std::optional<FieldId> from = source ? schema.find(*source) : std::nullopt;
  return from ? sent[*from] : kAnyValue;
}

void resolve_symbols(const Schema& schema, Trace& trace) {
  if (schema.plain_numbers) return;
  for (std::size_t hop = 1; hop < trace.hops.size(); ++hop) {
    Packet& packet = trace.hops[hop];
    for (FieldId field = 0; field < packet.size(); ++field) {
      if (packet[field] < kAnyValue) continue;
      packet[field] = resolve_symbol(schema, field, packet[field], trace.hops[0]);
    }
  }
}

bool traces_match(const Trace& a, const Trace& b) {
  const auto alike = [](const Packet& first, const Packet& second) {
    return std::ranges::equal(
        first, second, [](Value x, Value y) { return x == y || x == kAnyValue || y == kAnyValue; });
  };
  return a.end == b.end && a.reply == b.reply && std::ranges::equal(a.hops, b.hops, alike);
}

bool trace_fits(const Trace& seen, const Trace& expected) {
  const auto allowed = [](const Packet& hop, const Packet& wanted) {
    return std::ranges::equal(hop, wanted,
                              [](Value x, Value y) { return x == y || y == kAnyValue; });
  };
  return seen.end == expected.end && seen.reply == expected.reply &&
         std::ranges::equal(seen.hops, expected.hops, allowed);
}

bool traces_fit(const std::vector<Trace>& seen, const std::vector<Trace>& expected) {
  const auto is_expected = [&](const Trace& trace) {
    return std::ranges::any_of(expected, [&](const Trace& it) { return trace_fits(trace, it); });
  };
  return std::ranges::all_of(seen, is_expected) &&
         std::ranges::is_permutation(seen, expected, traces_match);
}

}  // namespace nkprobe
