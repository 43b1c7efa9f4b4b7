#include "agent/import/words.hpp"

#include <absl/strings/ascii.h>
#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <memory>

#include "agent/model/services.hpp"
#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::string_view kProtocols =
    "hopopt 0 icmp 1 igmp 2 ggp 3 ipencap 4 ipinip 4 ipv4 4 tcp 6 egp 8 igrp 9 udp 17 dccp 33 "
    "ipv6 41 ipv6-route 43 ipv6-frag 44 rsvp 46 gre 47 esp 50 ah 51 ahp 51 icmpv6 58 icmp6 58 "
    "ipv6-icmp 58 ipv6-nonxt 59 ipv6-opts 60 eigrp 88 ospf 89 ospfigp 89 nos 94 etherip 97 pim 103 "
    "pcp 108 comp 108 ipcomp 108 vrrp 112 l2tp 115 sctp 132 mh 135 mobility-header 135 udplite 136";

constexpr std::string_view kIcmpNames =
    "echo-reply 0 pong 0 destination-unreachable 3 unreachable 3 net-unreachable 3/0 "
    "network-unreachable 3/0 host-unreachable 3/1 protocol-unreachable 3/2 port-unreachable 3/3 "
    "fragmentation-needed 3/4 packet-too-big 3/4 source-route-failed 3/5 network-unknown 3/6 "
    "host-unknown 3/7 network-prohibited 3/9 host-prohibited 3/10 communication-prohibited 3/13 "
    "administratively-prohibited 3/13 source-quench 4 redirect 5 net-redirect 5/0 "
    "host-redirect 5/1 echo 8 echo-request 8 ping 8 router-advertisement 9 router-solicitation 10 "
    "time-exceeded 11 ttl-exceeded 11/0 reassembly-timeout 11/1 parameter-problem 12 "
    "timestamp-request 13 timestamp-reply 14 information-request 15 info-request 15 "
    "information-reply 16 info-reply 16 mask-request 17 address-mask-request 17 mask-reply 18 "
    "address-mask-reply 18 traceroute 30";

constexpr std::string_view kIcmpv6Names =
    "destination-unreachable 1 unreachable 1 no-route 1/0 no-admin 1/1 port-unreachable 1/4 "
    "packet-too-big 2 time-exceeded 3 hop-limit 3/0 parameter-problem 4 echo-request 128 ping 128 "
    "echo-reply 129 mld-query 130 mld-listener-query 130 mld-report 131 mld-listener-report 131 "
    "mld-reduction 132 mld-listener-done 132 mld-listener-reduction 132 router-solicitation 133 "
    "nd-router-solicit 133 router-advertisement 134 nd-router-advert 134 nd-ns 135 "
    "neighbour-solicitation 135 neighbor-solicitation 135 nd-neighbor-solicit 135 nd-na 136 "
    "neighbour-advertisement 136 neighbor-advertisement 136 nd-neighbor-advert 136 redirect 137 "
    "nd-redirect 137 router-renumbering 138 ind-neighbor-solicit 141 ind-neighbor-advert 142 "
    "mld2-listener-report 143";

// Where a word is in a list with single spaces, or npos.
std::size_t find_word(std::string_view word, std::string_view list) {
  if (word.empty() || contains(word, " ")) return std::string_view::npos;
  for (std::size_t at = list.find(word); at != std::string_view::npos;
       at = list.find(word, at + 1)) {
    const std::size_t end = at + word.size();
    if ((at == 0 || list[at - 1] == ' ') && (end == list.size() || list[end] == ' ')) return at;
  }
  return std::string_view::npos;
}

// The word after a name in a list, or the name itself if it is a number.
std::string_view looked_up(std::string_view name, std::string_view list) {
  if (!name.empty() && absl::ascii_isdigit(name[0])) return name;
  const std::size_t at = find_word(lowercase(name), list);
  if (at == std::string_view::npos) throw Unsupported("the name", name);
  const std::string_view rest = list.substr(at + name.size() + 1);
  return rest.substr(0, rest.find(' '));
}

}  // namespace

Unsupported::Unsupported(std::string_view kind, std::string_view text)
    : std::runtime_error(fmt::format("{} {}", kind, quote(text))) {}

bool is_one_of(std::string_view word, std::string_view spaced_words) {
  return find_word(word, spaced_words) != std::string_view::npos;
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  while (!text.empty()) {
    const std::string_view part = text.substr(0, text.find(separator));
    if (!part.empty()) parts.push_back(part);
    text.remove_prefix(std::min(text.size(), part.size() + 1));
  }
  return parts;
}

Words::Words(std::string_view line) {
  for (line = trimmed(line); !line.empty();) {
    std::size_t end = 0;
    for (bool quoted = false; end < line.size(); ++end) {
      if (!quoted && absl::ascii_isspace(line[end])) break;
      if (line[end] == '"') quoted = !quoted;
      if (line[end] == '\\' && end + 1 < line.size()) ++end;
    }
    if (end > 0) words_.push_back(line.substr(0, end));
    line.remove_prefix(std::min(line.size(), end + 1));
  }
}

std::string_view Words::peek(std::size_t ahead) const {
  return at_ + ahead < words_.size() ? words_[at_ + ahead] : "";
}

std::string_view Words::next() {
  if (done()) throw UserError("the line ends too soon; was it cut or wrapped?");
  return words_[at_++];
}

bool Words::take(std::string_view word) {
  if (done() || peek() != word) return false;
  ++at_;
  return true;
}

std::string_view unquoted(std::string_view word) {
  const bool quoted = word.size() > 1 && word.starts_with('"') && word.ends_with('"');
  return quoted ? word.substr(1, word.size() - 2) : word;
}

std::optional<Value> as_number(std::string_view text) {
  const bool hex = text.starts_with("0x");
  if (hex) text.remove_prefix(2);
  std::uint64_t value = 0;
  const char* last = std::to_address(text.end());
  const auto [end, error] =
      std::from_chars(std::to_address(text.begin()), last, value, hex ? 16 : 10);
  return error == std::errc() && end == last ? std::optional<Value>(value) : std::nullopt;
}

Value number(std::string_view text, Value most) {
  const std::optional<Value> value = as_number(text);
  if (value && *value <= most) return *value;
  if (text.empty() || !absl::ascii_isdigit(text[0])) throw Unsupported("the name", text);
  throw UserError(fmt::format("{} is not a number from 0 to {}", quote(text), decimal(most)));
}

bool looks_like_address(std::string_view text) {
  const std::string_view digits = is_ipv6(text) ? "0123456789abcdefABCDEF:./" : "0123456789./";
  return std::ranges::count(text, is_ipv6(text) ? ':' : '.') > 1 &&
         text.find_first_not_of(digits) == std::string_view::npos;
}

Value address(std::string_view text, bool ipv6) {
  if (!looks_like_address(text)) throw Unsupported("the address", text);
  if (is_ipv6(text) != ipv6) {
    throw UserError(fmt::format("{} is not an {} address", quote(text), ipv6 ? "IPv6" : "IPv4"));
  }
  return parse_value(header_of(Key::kDst, ipv6), text);
}

Value mac_address(std::string_view text) {
  if (!looks_like_address(text)) throw Unsupported("the address", text);
  return parse_value(Header::kEthSrc, text);
}

Unsigned bits_of(Value address, bool ipv6) {
  return ipv6 ? ipv6_bits(address) : static_cast<Unsigned>(address);
}

Range prefix(Value address, int length, bool ipv6) {
  const Unsigned host = low_bits((ipv6 ? 128 : 32) - length);
  const Value lo = advance(range_of(Key::kDst, ipv6).lo, bits_of(address, ipv6) & ~host);
  return {lo, advance(lo, host)};
}

Range prefix(std::string_view text, bool ipv6) {
  const std::size_t slash = text.find('/');
  const int bits = ipv6 ? 128 : 32;
  const Value length =
      slash == std::string_view::npos ? bits : number(text.substr(slash + 1), bits);
  return prefix(address(text.substr(0, slash), ipv6), static_cast<int>(length), ipv6);
}

Range subnet(std::string_view base, std::string_view netmask) {
  const Value host = address(netmask, false) ^ 0xffff'ffff;
  if ((host & (host + 1)) != 0) throw UserError(quote(netmask) + " is not a netmask");
  const Value lo = address(base, false) & ~host;
  return {lo, lo + host};
}

int prefix_length(Range prefix, bool ipv6) {
  int length = ipv6 ? 128 : 32;
  for (Unsigned host = distance(prefix.lo, prefix.hi); host != 0; host >>= 1U) --length;
  return length;
}

Test masked(Key key, Value value, Unsigned mask, bool ipv6) {
  const Value lowest = range_of(key, ipv6).lo;
  return {key, ValueSet::of(advance(lowest, distance(lowest, value) & mask)), false, mask};
}

Test address_test(Key key, std::string_view text, bool ipv6) {
  const std::size_t slash = text.find('/');
  if (slash == std::string_view::npos || as_number(text.substr(slash + 1))) {
    return {key, ValueSet(prefix(text, ipv6))};
  }
  return masked(key, address(text.substr(0, slash), ipv6),
                bits_of(address(text.substr(slash + 1), ipv6), ipv6), ipv6);
}

Test number_test(Key key, std::string_view text) {
  const std::size_t slash = text.find('/');
  const Value value = number(text.substr(0, slash), range_of(key, false).hi);
  if (slash == std::string_view::npos) return equals(key, value);
  return masked(key, value, static_cast<Unsigned>(number(text.substr(slash + 1))), false);
}

Value named_number(std::string_view name, std::string_view list, Value most) {
  return number(looked_up(name, list), most);
}

Value protocol_number(std::string_view name) { return named_number(name, kProtocols, 255); }

Value port_number(std::string_view name) {
  const std::optional<Value> known = service_port(name);
  return known ? *known : number(name, 65535);
}

Value dscp_number(std::string_view name) {
  return named_number(
      name,
      "default 0 be 0 lephb 1 cs0 0 cs1 8 cs2 16 cs3 24 cs4 32 cs5 40 cs6 48 cs7 56 "
      "af11 10 af12 12 af13 14 af21 18 af22 20 af23 22 af31 26 af32 28 af33 30 "
      "af41 34 af42 36 af43 38 va 44 ef 46",
      63);
}

Value tcp_flag(std::string_view name) {
  return named_number(
      name, "none 0 fin 1 syn 2 rst 4 psh 8 ack 16 urg 32 ece 64 ecn 64 cwr 128 all 63", 4095);
}

Tests icmp_tests(std::string_view name, bool ipv6) {
  const std::string_view text = looked_up(name, ipv6 ? kIcmpv6Names : kIcmpNames);
  const std::size_t slash = text.find('/');
  Tests tests{equals(Key::kIcmpType, number(text.substr(0, slash), 255))};
  if (slash != std::string_view::npos) {
    tests.push_back(equals(Key::kIcmpCode, number(text.substr(slash + 1), 255)));
  }
  return tests;
}

}  // namespace nkprobe::imports
