#include "agent/model/values.hpp"

#include <arpa/inet.h>
#include <fmt/compile.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "agent/model/blocks.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

struct ValueName {
  Header header;
  std::string_view name;
  int value;
};

constexpr auto kValueNames = std::to_array<ValueName>({
    {Header::kIpProto, "icmp", 1},   {Header::kIpProto, "tcp", 6},
    {Header::kIpProto, "udp", 17},   {Header::kIpProto, "icmpv6", 58},
    {Header::kIpProto, "icmp6", 58}, {Header::kIpProto, "gre", 47},
    {Header::kIpProto, "esp", 50},   {Header::kIpProto, "sctp", 132},
    {Header::kVlanId, "none", -1},   {Header::kVlanId, "untagged", -1},
    {Header::kTcpFlags, "none", 0},  {Header::kTcpFlags, "fin", 1},
    {Header::kTcpFlags, "syn", 2},   {Header::kTcpFlags, "rst", 4},
    {Header::kTcpFlags, "psh", 8},   {Header::kTcpFlags, "ack", 16},
    {Header::kTcpFlags, "urg", 32},  {Header::kTcpFlags, "ece", 64},
    {Header::kTcpFlags, "cwr", 128}, {Header::kIpDscp, "ef", 46},
    {Header::kIpDscp, "cs0", 0},     {Header::kIpDscp, "cs1", 8},
    {Header::kIpDscp, "cs2", 16},    {Header::kIpDscp, "cs3", 24},
    {Header::kIpDscp, "cs4", 32},    {Header::kIpDscp, "cs5", 40},
    {Header::kIpDscp, "cs6", 48},    {Header::kIpDscp, "cs7", 56},
    {Header::kIpDscp, "af11", 10},   {Header::kIpDscp, "af12", 12},
    {Header::kIpDscp, "af13", 14},   {Header::kIpDscp, "af21", 18},
    {Header::kIpDscp, "af22", 20},   {Header::kIpDscp, "af23", 22},
    {Header::kIpDscp, "af31", 26},   {Header::kIpDscp, "af32", 28},
    {Header::kIpDscp, "af33", 30},   {Header::kIpDscp, "af41", 34},
    {Header::kIpDscp, "af42", 36},   {Header::kIpDscp, "af43", 38},
    {Header::kFlow, "first", 0},     {Header::kFlow, "round-trip", 1},
});

std::string subject_of(Header header) {
  return header == Header::kOther ? "this field" : std::string(header_name(header));
}

Unsigned low_bits(int count) { return count >= 128 ? ~Unsigned{0} : (Unsigned{1} << count) - 1; }

// Decimal or 0x hexadecimal, with a sign. A number too large to hold gives the nearest end.
std::optional<Value> read_number(std::string_view text) {
  const bool negative = text.starts_with('-');
  if (negative) text.remove_prefix(1);
  const bool hex = text.starts_with("0x") || text.starts_with("0X");
  if (hex) text.remove_prefix(2);
  Unsigned size = 0;
  const char* last = text.data() + text.size();
  const auto [end, error] = std::from_chars(text.data(), last, size, hex ? 16 : 10);
  if (text.empty() || end != last) return std::nullopt;
  if (error != std::errc() || size > static_cast<Unsigned>(kMaxValue)) {
    return negative ? kMinValue : kMaxValue;
  }
  return negative ? -static_cast<Value>(size) : static_cast<Value>(size);
}

std::optional<Value> read_named(Header header, std::string_view text) {
  const std::size_t join = text.find_first_of("+|");
  if (header == Header::kTcpFlags && join != std::string_view::npos && text.size() < 64) {
    const auto first = read_named(header, trimmed(text.substr(0, join)));
    const auto rest = read_named(header, trimmed(text.substr(join + 1)));
    return first && rest ? std::optional(*first | *rest) : std::nullopt;
  }
  const std::string lower = lowercase(text);
  for (const ValueName& known : kValueNames) {
    if (known.header == header && known.name == lower) return known.value;
  }
  return std::nullopt;
}

std::optional<Value> read_ip(std::string_view text, int bits) {
  std::array<unsigned char, 16> bytes{};
  if (text.find('\0') != std::string_view::npos ||
      inet_pton(bits == 32 ? AF_INET : AF_INET6, std::string(text).c_str(), bytes.data()) != 1) {
    return std::nullopt;
  }
  Unsigned address = 0;
  for (int i = 0; i < bits / 8; ++i) address = address << 8U | bytes[static_cast<std::size_t>(i)];
  return bits == 32 ? static_cast<Value>(address) : ipv6_value(address);
}

// 02:00:00:00:00:01, 02-00-00-00-00-01 or 0200.0000.0001.
std::optional<Value> read_mac(std::string_view text) {
  const std::size_t mark = text.find_first_of(":-.");
  if (mark == std::string_view::npos) return std::nullopt;
  const char separator = text[mark];
  const std::size_t digits = separator == '.' ? 4 : 2;
  Value address = 0;
  for (std::size_t left = 12 / digits; left-- > 0;) {
    const std::string_view group = left == 0 ? text : text.substr(0, text.find(separator));
    unsigned value = 0;
    const char* last = group.data() + group.size();
    if (group.empty() || group.size() > digits ||
        std::from_chars(group.data(), last, value, 16).ptr != last) {
      return std::nullopt;
    }
    address = address << (4 * digits) | value;
    text.remove_prefix(std::min(text.size(), group.size() + 1));
  }
  return address;
}

// Whether it is spelled as a value; it may still be out of range.
std::optional<Value> read_value(Header header, std::string_view text) {
  const int bits = address_bits(header);
  if (bits == 48) return read_mac(text);
  if (bits != 0) return read_ip(text, bits);
  // A spreadsheet saves 80 as 80.0.
  const std::size_t point = text.find('.');
  const bool whole = point != std::string_view::npos && point + 1 < text.size() &&
                     text.size() - point != 4 &&  // "1.000" may be a thousand.
                     text.find_first_not_of('0', point + 1) == std::string_view::npos;
  const std::optional<Value> number = read_number(whole ? text.substr(0, point) : text);
  return number ? number : read_named(header, text);
}

std::string advice_on_value(Header header, std::string_view text) {
  const int bits = address_bits(header);
  if (bits == 32 && read_ip(text, 128)) return "IPv6 addresses go in ipv6.src and ipv6.dst";
  if (bits == 128 && read_ip(text, 32)) return "IPv4 addresses go in ip.src and ip.dst";
  if (bits == 32) return "expected an IPv4 address such as 10.0.0.1, with no leading zeros";
  if (bits == 48) return "expected a MAC address such as 02:00:00:00:00:01";
  if (bits == 128) return "expected an IPv6 address such as 2001:db8::1";
  std::vector<std::string> names{"any"};
  for (const ValueName& known : kValueNames) {
    if (known.header == header) names.emplace_back(known.name);
  }
  const std::optional<std::string> close = nearest(text, names);
  if (close && *close != lowercase(text)) return "did you mean " + quote(*close) + "?";
  return names.size() == 1 ? "expected a number"
                           : "expected a number or a name such as " + names[1];
}

Range parse_prefix(Header header, std::string_view text) {
  const int bits = address_bits(header);
  const std::size_t slash = text.find('/');
  const Value base = parse_value(header, text.substr(0, slash));
  const std::string_view suffix = trimmed(text.substr(slash + 1));
  std::optional<Value> length = read_number(suffix);
  if (const auto mask = bits == 32 ? read_ip(suffix, 32) : std::nullopt) {
    for (int ones = 0; ones <= 32; ++ones) {
      if (static_cast<Unsigned>(*mask) == (low_bits(32) ^ low_bits(32 - ones))) length = ones;
    }
  }
  if (!length || *length < 0 || *length > bits) {
    throw UserError(fmt::format("{} has no valid prefix length; {} takes /0 to /{}", quote(text),
                                header_name(header), bits));
  }
  const Unsigned host = low_bits(bits - static_cast<int>(*length));
  const Value first = header_range(header).lo;
  const Value lo = advance(first, distance(first, base) & ~host);
  if (lo != base) {
    throw UserError(fmt::format("{} has host bits set; did you mean '{}/{}'?", quote(text),
                                format_value(header, lo), *length));
  }
  return {lo, advance(lo, host)};
}

Range parse_range(Header header, std::string_view text) {
  text = trimmed(text);
  if (lowercase(text) == "any" || text == "*") return header_range(header);
  if (address_bits(header) != 0 && text.find('/') != std::string_view::npos) {
    return parse_prefix(header, text);
  }
  if (!read_value(header, text)) {
    for (const std::string_view dash : {"..", "–", "—", " - ", "-"}) {
      const std::size_t at = text.find(dash, 1);
      if (at == std::string_view::npos) continue;
      const std::string_view left = trimmed(text.substr(0, at));
      const std::string_view right = trimmed(text.substr(at + dash.size()));
      if (right.empty() || !read_value(header, left)) continue;
      const Range range{parse_value(header, left), parse_value(header, right)};
      if (range.lo <= range.hi) return range;
      throw UserError(
          fmt::format("the range {} is reversed; did you mean '{}-{}'?", quote(text), right, left));
    }
  }
  const Value value = parse_value(header, text);
  return {value, value};
}

void append_prefixes(Header header, Range range, std::vector<std::string>& texts) {
  const int bits = address_bits(header);
  for (const Range& block : aligned_blocks(range, bits)) {
    int length = bits;
    for (Unsigned host = distance(block.lo, block.hi); host != 0; host >>= 1U) --length;
    texts.push_back(format_value(header, block.lo));
    if (length < bits) texts.back() += fmt::format("/{}", length);
  }
}

}  // namespace

Value parse_value(Header header, std::string_view text) {
  text = trimmed(text);
  const std::optional<Value> value = read_value(header, text);
  if (!value) {
    throw UserError(fmt::format("{} is not a value of {}; {}", quote(text), subject_of(header),
                                advice_on_value(header, text)));
  }
  const Range range = header_range(header);
  if (!range.contains(*value)) {
    throw UserError(fmt::format("{} is out of range; {} takes {} to {}", quote(text),
                                subject_of(header), std::max<Value>(range.lo, 0), range.hi));
  }
  return *value;
}

ValueSet parse_values(Header header, std::string_view text) {
  std::vector<Range> ranges;
  for (std::size_t comma = 0; comma != std::string_view::npos; text.remove_prefix(comma + 1)) {
    comma = text.find(',');
    // "1,024" is a thousands separator gone astray, not the ports 1 and 24.
    if (comma != std::string_view::npos && address_bits(header) == 0 &&
        text.substr(comma + 1).find_first_not_of("0123456789") >= 3 && text.size() > comma + 3 &&
        (text[comma + 1] == '0' || text.substr(0, comma).find('-') != std::string_view::npos)) {
      throw UserError(quote(text) +
                      " is ambiguous; write numbers without commas, and lists as [a, b]");
    }
    ranges.push_back(parse_range(header, text.substr(0, comma)));
  }
  return ValueSet(std::move(ranges));
}

std::string format_value(Header header, Value value) {
  const int bits = address_bits(header);
  if (!header_range(header).contains(value)) return decimal(value);
  const auto byte = [&](int index) { return static_cast<unsigned>(value >> (8 * index)) & 0xFFU; };
  if (bits == 32) {
    return fmt::format(FMT_COMPILE("{}.{}.{}.{}"), byte(3), byte(2), byte(1), byte(0));
  }
  if (bits == 48) {
    return fmt::format("{:02x}:{:02x}:{:02x}:{:02x}:{:02x}:{:02x}", byte(5), byte(4), byte(3),
                       byte(2), byte(1), byte(0));
  }
  if (bits == 128) {
    std::array<unsigned char, 16> bytes{};
    for (std::size_t i = 0; i < bytes.size(); ++i) {
      bytes[i] = static_cast<unsigned char>(ipv6_bits(value) >> (120 - 8 * i));
    }
    std::array<char, INET6_ADDRSTRLEN> text{};
    return inet_ntop(AF_INET6, bytes.data(), text.data(), text.size());
  }
  if (header == Header::kIpProto || header == Header::kVlanId || header == Header::kFlow) {
    for (const ValueName& known : kValueNames) {
      if (known.header == header && known.value == value) return std::string(known.name);
    }
  }
  return decimal(value);
}

std::vector<std::string> format_values(Header header, const ValueSet& values) {
  std::vector<std::string> texts;
  const int bits = address_bits(header);
  const ValueSet possible = values & ValueSet(header_range(header));
  for (Range range : possible.ranges()) {
    if (bits == 32 || bits == 128) {
      append_prefixes(header, range, texts);
    } else if (range.lo == range.hi) {
      texts.push_back(format_value(header, range.lo));
    } else if (header == Header::kFlow) {
      texts = {format_value(header, range.lo), format_value(header, range.hi)};
    } else if (bits == 48) {
      texts.push_back(format_value(header, range.lo) + "-" + format_value(header, range.hi));
    } else if (range.lo == kMinValue) {
      texts.push_back(range.hi == kMaxValue ? "any" : "<=" + decimal(range.hi));
    } else if (range.hi == kMaxValue) {
      texts.push_back(">=" + decimal(range.lo));
    } else {
      if (header == Header::kVlanId && range.lo == kUntagged) {
        texts.push_back(format_value(header, range.lo++));
      }
      const std::string_view dash = range.lo < 0 ? ".." : "-";
      texts.push_back(range.lo == range.hi ? decimal(range.lo)
                                           : fmt::format("{}{}{}", range.lo, dash, range.hi));
    }
  }
  return texts;
}

}  // namespace nkprobe
