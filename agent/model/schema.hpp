// What the fields of a model's packets are, and how users spell their values.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "learner/netkat/packet.hpp"

namespace nkprobe {

// In the order that a live model's fields have.
enum class Header : std::uint8_t {
  kSwitch,
  kIpDst,
  kIpv6Dst,
  kEthDst,
  kPort,
  kVlanId,
  kEthSrc,
  kIpSrc,
  kIpv6Src,
  kIpProto,
  kL4Dport,
  kL4Sport,
  kTcpFlags,
  kIcmpType,
  kIpDscp,
  kIpTtl,
  kFlow,   // No header: whether a first packet or a round trip is asked about.
  kOther,  // A field of an NKPL target that means nothing on the wire.
};

inline constexpr Value kUntagged = -1;        // vlan.id of a frame with no tag.
inline constexpr Value kUnknownSwitch = -1;   // A router that did not answer.
inline constexpr Value kDropPort = -2;        // pt of the last packet of a dropped trace.
inline constexpr Value kLoopPort = -3;        // Marks a packet that circles.
inline constexpr Value kUnknownPort = -4;     // TTL probing does not show a hop's port.
inline constexpr Value kUnknownEndPort = -5;  // As kDropPort, for a trace whose end is unknown...
inline constexpr Value kResetPort = -6;       // ...and for drops with each kind of reply.
inline constexpr Value kProhibitedPort = -7;
inline constexpr Value kUnreachablePort = -8;
inline constexpr Value kFirstPacket = 0;  // The values of `flow`.
inline constexpr Value kRoundTrip = 1;

// The switch at which a packet ends that the target itself, or a host, accepted and answered.
inline constexpr std::string_view kDestination = "destination";

std::string_view header_name(Header header);
std::optional<Header> find_header(std::string_view name);
Range header_range(Header header);  // Every value that it can take.
int address_bits(Header header);    // 32, 48 or 128 for an address, else 0.
bool has_prefixes(Header header);   // An IPv4 or IPv6 address.
bool is_destination(Header header);
bool is_place(Header header);  // The switch or the port.
// Whether a packet of this protocol has no such field, as ICMP has no ports.
bool lacks_field(Header header, Value protocol);

// Switch or port names. A name that is a number is that value; others get numbers above those.
class Names {
 public:
  Names() = default;
  explicit Names(const std::vector<std::string>& names);  // Repeats are fine.

  Value add(const std::string& name);  // The name's value; a new name gets the next free one.
  void bind(Value value, const std::string& name);
  std::optional<Value> find(std::string_view name) const;
  std::string name(Value value) const;  // The decimal number if it has no name.
  const std::map<Value, std::string>& all() const { return by_value_; }
  bool operator==(const Names&) const = default;

 private:
  std::map<Value, std::string> by_value_;
  std::map<std::string, Value, std::less<>> by_name_;
};

struct SchemaField {
  std::string name;
  Header header = Header::kOther;
  bool operator==(const SchemaField&) const = default;
};

struct Schema {
  std::vector<SchemaField> fields;  // Indexed by FieldId.
  Names switches;
  Names ports;
  // For an NKPL or topology target: any number is a switch or a port, and none is reserved.
  bool plain_numbers = false;

  std::vector<std::string> field_names() const;
  std::vector<Field> learner_fields() const;

  std::optional<FieldId> find(Header header) const;
  std::optional<FieldId> find(std::string_view name) const;
  FieldId field_named(std::string_view name) const;  // Throws UserError with the nearest name.

  // The parsers throw UserError with the offending text and the nearest valid spelling.
  Value parse(FieldId field, std::string_view text) const;
  ValueSet parse_set(FieldId field, std::string_view text) const;  // Value, prefix, a-b or any.
  std::string format(FieldId field, Value value) const;
  // The set as prefixes (for addresses), ranges and single values.
  std::vector<std::string> format(FieldId field, const ValueSet& values) const;
  std::string format(const Packet& packet) const;  // "sw=r1 pt=1 ip.dst=10.0.0.1"
  bool operator==(const Schema&) const = default;
};

}  // namespace nkprobe
