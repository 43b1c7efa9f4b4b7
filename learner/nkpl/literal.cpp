#include "learner/nkpl/literal.hpp"

#include <absl/strings/ascii.h>
#include <arpa/inet.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <stdexcept>

namespace nkprobe {
namespace {

constexpr std::string_view kDecimalDigits = "0123456789";
constexpr std::string_view kHexDigits = "0123456789abcdefABCDEF";

struct AddressBits {
  Unsigned bits = 0;
  int width = 0;
};

[[noreturn]] void refuse_literal(std::string_view text, std::string_view cause) {
  throw std::invalid_argument(fmt::format("'{:.60}' {}", text, cause));
}

std::size_t span_while(std::string_view text, std::size_t from, std::string_view allowed) {
  return std::min(text.find_first_not_of(allowed, from), text.size());
}

unsigned digit_value(char digit) {
  return static_cast<unsigned>(kHexDigits.find(absl::ascii_tolower(digit)));
}

Value parse_integer(std::string_view text) {
  const bool negative = text.starts_with('-');
  std::string_view digits = text.substr(negative ? 1 : 0);
  const unsigned base = digits.starts_with("0x") ? 16 : 10;
  if (base == 16) digits.remove_prefix(2);
  if (digits.empty()) refuse_literal(text, "is not a number");
  const Unsigned limit = static_cast<Unsigned>(kMaxValue) + (negative ? 1 : 0);
  Unsigned size = 0;
  for (const char digit : digits) {
    if (digit_value(digit) >= base) refuse_literal(text, "is not a number");
    if (size > (limit - digit_value(digit)) / base) refuse_literal(text, "does not fit 128 bits");
    size = size * base + digit_value(digit);
  }
  return static_cast<Value>(negative ? -size : size);
}

std::optional<AddressBits> parse_mac_bits(std::string_view text) {
  if (text.size() != 17) return std::nullopt;
  AddressBits address{0, 48};
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (i % 3 == 2 ? text[i] != ':' : !absl::ascii_isxdigit(text[i])) return std::nullopt;
    if (i % 3 != 2) address.bits = address.bits * 16 + digit_value(text[i]);
  }
  return address;
}

AddressBits parse_address_bits(std::string_view text) {
  if (const auto mac = parse_mac_bits(text)) return *mac;
  const bool ipv6 = text.find(':') != std::string_view::npos;
  std::array<unsigned char, 16> bytes{};
  if (inet_pton(ipv6 ? AF_INET6 : AF_INET, std::string(text).c_str(), bytes.data()) != 1) {
    refuse_literal(text, ipv6 ? "is not an IPv6 or MAC address" : "is not an IPv4 address");
  }
  AddressBits address{0, ipv6 ? 128 : 32};
  for (int i = 0; i < address.width / 8; ++i) address.bits = address.bits << 8 | bytes.at(i);
  return address;
}

}  // namespace

std::size_t literal_length(std::string_view text) {
  if (text.starts_with("0x")) return span_while(text, 2, kHexDigits);
  if (text.starts_with('-')) {
    const std::size_t end = span_while(text, 1, kDecimalDigits);
    return end > 1 ? end : 0;
  }
  std::string_view token = text.substr(0, span_while(text, 0, "0123456789abcdefABCDEF:."));
  token = token.substr(0, token.find(".."));
  if (std::count(token.begin(), token.end(), ':') < 2) {
    if (token.empty() || !absl::ascii_isdigit(token[0])) return 0;
    token = token.substr(0, span_while(token, 0, "0123456789."));
  }
  const bool has_length = text.substr(token.size()).starts_with('/');
  return has_length ? span_while(text, token.size() + 1, kDecimalDigits) : token.size();
}

Range parse_literal(std::string_view text) {
  if (text.find_first_of(":./") == std::string_view::npos) {
    const Value value = parse_integer(text);
    return {value, value};
  }
  const std::size_t slash = text.find('/');
  const AddressBits address = parse_address_bits(text.substr(0, slash));
  Value length = address.width;
  if (slash != std::string_view::npos) {
    length = slash + 1 < text.size() ? parse_integer(text.substr(slash + 1)) : -1;
  }
  if (length < 0 || length > address.width) {
    refuse_literal(text, fmt::format("needs a prefix length from 0 to {}", address.width));
  }
  const int free_bits = address.width - static_cast<int>(length);
  const Unsigned host = free_bits == 128 ? ~Unsigned{0} : (Unsigned{1} << free_bits) - 1;
  if ((address.bits & host) != 0) {
    refuse_literal(text, "has host bits set; clear them or use a longer prefix");
  }
  const Value first =
      address.width == 128 ? ipv6_value(address.bits) : static_cast<Value>(address.bits);
  return {first, advance(first, host)};
}

}  // namespace nkprobe
