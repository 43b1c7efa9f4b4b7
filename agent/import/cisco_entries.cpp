#include "agent/import/cisco_entries.hpp"

#include <algorithm>

#include "agent/model/services.hpp"
#include "probes/headers.hpp"

namespace nkprobe::imports {
namespace {

constexpr int kMostGroupVisits = 10'000;
constexpr int kMaxGroupNesting = 16;

class CiscoEntryReader {
 public:
  CiscoEntryReader(const CiscoGroups& groups, Draft& draft) : groups_(groups), draft_(draft) {}

  void read_standard(Words& words) {
    draft_.require(addresses(Key::kSrc, words));
    read_options(words);
  }

  void read_extended(Words& words) {
    const std::string_view protocol = words.next();
    if (protocol == "object-group") {
      read_services(words.next());
    } else if (!is_one_of(protocol, "ip ipv4 ipv6")) {
      protocol_ = protocol == "icmp" && draft_.ipv6() ? probes::kIcmpv6 : protocol_number(protocol);
      draft_.require(equals(Key::kProto, protocol_));
    }
    for (const bool source : {true, false}) {
      draft_.require(addresses(source ? Key::kSrc : Key::kDst, words));
      if (const auto values = ports(words)) {
        if (!draft_.has_ports()) throw Unsupported("the ports of", protocol);
        draft_.require({source ? Key::kSport : Key::kDport, *values});
      }
    }
    read_options(words);
  }

 private:
  Test addresses(Key key, Words& words) {
    const bool ipv6 = draft_.ipv6();
    const std::string_view first = words.next();
    if (first == "any") return {key, ValueSet::all()};
    if (first == "host") return equals(key, address(words.next(), ipv6));
    if (is_one_of(first, "object-group addrgroup")) return {key, group_addresses(words.next(), 0)};
    if (contains(first, "/")) return address_test(key, first, ipv6);
    const Value base = address(first.substr(0, first.find(',')), ipv6);
    if (words.take("wildcard")) words.next();  // "10.0.0.0, wildcard bits 0.0.0.255"
    if (!looks_like_address(words.peek())) return equals(key, base);
    return masked(key, base, ~bits_of(address(words.next(), ipv6), ipv6), ipv6);
  }

  const std::vector<std::string>& group(std::string_view name, int depth) {
    const auto found = groups_.find(name);
    if (found == groups_.end()) throw Unsupported("the missing group", name);
    if (depth > kMaxGroupNesting || ++visits_ > kMostGroupVisits) {
      throw Unsupported("the nesting of the group", name);
    }
    return found->second;
  }

  // A group has netmasks where a list has wildcards.
  ValueSet group_addresses(std::string_view name, int depth) {
    std::vector<Range> ranges;
    for (const std::string& line : group(name, depth)) {
      Words words(line);
      const bool ipv6 = draft_.ipv6();
      if (words.take("group-object")) {
        const ValueSet inner = group_addresses(words.next(), depth + 1);
        ranges.insert(ranges.end(), inner.ranges().begin(), inner.ranges().end());
      } else if (words.take("any")) {
        ranges.push_back(range_of(Key::kDst, ipv6));
      } else if (words.take("range")) {
        ranges.push_back({address(words.next(), ipv6), address(words.next(), ipv6)});
      } else if (words.take("host") || words.peek(1).empty()) {
        ranges.push_back(prefix(words.next(), ipv6));
      } else if (words.peek(1).starts_with('/')) {
        ranges.push_back(prefix(std::string(words.peek()).append(words.peek(1)), ipv6));
      } else {
        ranges.push_back(subnet(words.peek(), words.peek(1)));
      }
    }
    return ValueSet(std::move(ranges));
  }

  // "tcp eq 80", "tcp-udp source gt 1023 range 1 9", "icmp echo" or "gre". As every entry ends
  // the list, these alternatives may overlap.
  void add_services(std::string_view name, int depth, Alternatives& services) {
    for (const std::string& line : group(name, depth)) {
      Words words(line);
      const std::string_view protocol = words.next();
      if (protocol == "group-object") {
        add_services(words.next(), depth + 1, services);
        continue;
      }
      Tests& tests = services.emplace_back();
      if (protocol == "tcp-udp") {
        tests.push_back(one_of(Key::kProto, {probes::kTcp, probes::kUdp}));
      } else if (protocol != "ip") {
        tests.push_back(equals(Key::kProto, protocol_number(protocol)));
      }
      if (words.take("source")) tests.push_back({Key::kSport, service_ports(words)});
      if (words.done()) continue;
      if (protocol != "icmp") {
        tests.push_back({Key::kDport, service_ports(words)});
      } else {
        std::ranges::copy(icmp_tests(words.next(), false), std::back_inserter(tests));
      }
    }
  }

  void read_services(std::string_view name) {
    Alternatives services;
    add_services(name, 0, services);
    draft_.require_one(services);
  }

  static ValueSet service_ports(Words& words) {
    const std::optional<ValueSet> values = ports(words);
    return values ? *values : ValueSet::of(port_number(words.next()));
  }

  static std::optional<ValueSet> ports(Words& words) {
    if (!is_one_of(words.peek(), "eq neq lt gt range")) return std::nullopt;
    const std::string_view op = words.next();
    const Value first = port_number(words.next());
    if (op == "range") return ValueSet(Range{first, port_number(words.next())});
    if (op == "lt") return ValueSet(Range{0, first - 1});
    if (op == "gt") return ValueSet(Range{first + 1, 65535});
    std::vector<Value> listed{first};
    while (as_number(words.peek()) || service_port(words.peek())) {
      listed.push_back(port_number(words.next()));
    }
    const ValueSet values = one_of(Key::kDport, listed).values;
    return op == "eq" ? values : values.complement();
  }

  void read_options(Words& words) {
    Unsigned any_flag = 0;
    while (!words.done()) {
      const std::string_view word = words.next();
      if (is_one_of(word, "log log-input") || word.starts_with('(') || word.starts_with('[') ||
          word.starts_with('!')) {
        // A tag for the log, a count of matches or a comment. Only a time range can follow.
        while (!words.done() && words.peek() != "time-range") words.next();
      } else if (word == "established") {
        draft_.require(has_any_bit(Key::kTcpFlags, probes::kTcpAck | probes::kTcpRst));
      } else if (is_one_of(word, "ack fin psh rst syn urg")) {
        any_flag |= static_cast<Unsigned>(tcp_flag(word));
      } else if (is_one_of(word, "match-all match-any")) {
        read_flags(word == "match-any", words);
      } else if (is_one_of(word, "sequence reflect timeout")) {
        words.next();
      } else {
        read_header_option(word, words);
      }
    }
    if (any_flag != 0 && (any_flag & (any_flag - 1)) != 0) {
      throw Unsupported("several flags without", "match-all");
    }
    if (any_flag != 0) draft_.require(has_any_bit(Key::kTcpFlags, any_flag));
  }

  void read_flags(bool any, Words& words) {
    Tests tests;
    while (words.peek().starts_with('+') || words.peek().starts_with('-')) {
      const std::string_view flag = words.next();
      const Test test =
          has_any_bit(Key::kTcpFlags, static_cast<Unsigned>(tcp_flag(flag.substr(1))));
      tests.push_back(flag.starts_with('-') != any ? opposite(test) : test);
    }
    draft_.require_all(tests, any);
  }

  void read_header_option(std::string_view word, Words& words) {
    if (word == "fragments") return draft_.require(equals(Key::kFragment, 1));
    if (word == "dscp") return draft_.require(equals(Key::kDscp, dscp_number(words.next())));
    if (word == "precedence") {
      const Value level = named_number(words.next(),
                                       "routine 0 priority 1 immediate 2 flash 3 flash-override 4 "
                                       "critical 5 internet 6 network 7",
                                       7);
      return draft_.require({Key::kDscp, ValueSet(Range{level * 8, level * 8 + 7})});
    }
    if (word == "ttl") return draft_.require({Key::kTtl, service_ports(words)});
    if (!probes::is_icmp(static_cast<int>(protocol_)) || word == "time-range") {
      throw Unsupported("the option", word);
    }
    draft_.require_all(icmp_tests(word, draft_.ipv6()));
    if (as_number(words.peek())) draft_.require(equals(Key::kIcmpCode, number(words.next(), 255)));
  }

  const CiscoGroups& groups_;
  Draft& draft_;
  Value protocol_ = -1;
  int visits_ = 0;
};

}  // namespace

void read_cisco_entry(Words& words, bool standard, const CiscoGroups& groups, Draft& draft) {
  const bool permits = words.next() == "permit";
  CiscoEntryReader reader(groups, draft);
  draft.match([&] { standard ? reader.read_standard(words) : reader.read_extended(words); });
  draft.then(permits ? Step{Op::kAccept} : drop(std::nullopt));
}

}  // namespace nkprobe::imports
