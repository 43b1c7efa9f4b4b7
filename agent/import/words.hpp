// Words, numbers, addresses and the names that several formats share.
#pragma once

#include <cstddef>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "agent/import/rules.hpp"

namespace nkprobe::imports {

// Something that may be valid, but that cannot be modelled. The message names it: "the match
// 'u32'".
class Unsupported : public std::runtime_error {
 public:
  Unsupported(std::string_view kind, std::string_view text);
};

inline bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}
bool is_one_of(std::string_view word, std::string_view spaced_words);
std::vector<std::string_view> split(std::string_view text, char separator);  // None is empty.

// The words of a line, which must outlive them. A word in quotes is one word, and keeps them.
class Words {
 public:
  explicit Words(std::string_view line);

  bool done() const { return at_ == words_.size(); }
  std::string_view peek(std::size_t ahead = 0) const;  // Empty past the end.
  std::string_view next();                             // Throws UserError past the end.
  bool take(std::string_view word);                    // If it is next.

 private:
  std::vector<std::string_view> words_;
  std::size_t at_ = 0;
};

std::string_view unquoted(std::string_view word);

// Decimal or 0x hexadecimal, of at most 64 bits.
std::optional<Value> as_number(std::string_view text);
// These throw UserError for a wrong number or address, and Unsupported for a name.
Value number(std::string_view text, Value most = static_cast<Value>(low_bits(64)));
Value address(std::string_view text, bool ipv6);
Value mac_address(std::string_view text);

bool looks_like_address(std::string_view text);  // Or a prefix, of either family.
inline bool is_ipv6(std::string_view address) { return contains(address, ":"); }

// "10.0.0.1" or "10.0.0.0/8". Host bits are ignored.
Range prefix(std::string_view text, bool ipv6);
Range prefix(Value address, int length, bool ipv6);
Range subnet(std::string_view base, std::string_view netmask);  // Of IPv4.
int prefix_length(Range prefix, bool ipv6);
Unsigned bits_of(Value address, bool ipv6);

// The values of the key that equal `value` in the bits of `mask`.
Test masked(Key key, Value value, Unsigned mask, bool ipv6);
// An address, with a length or a mask after any slash.
Test address_test(Key key, std::string_view text, bool ipv6);
// "5" or "0x4/0xc".
Test number_test(Key key, std::string_view text);

// The number after `name` in a list such as "ftp 21 ssh 22"; numbers up to `most` are themselves.
Value named_number(std::string_view name, std::string_view list, Value most);
Value protocol_number(std::string_view name);
Value port_number(std::string_view name);
Value dscp_number(std::string_view name);
Value tcp_flag(std::string_view name);
Tests icmp_tests(std::string_view name, bool ipv6);  // "8", "3/4" or "echo-request".

}  // namespace nkprobe::imports
