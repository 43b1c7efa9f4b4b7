#include "agent/import/rules.hpp"

#include <array>

namespace nkprobe::imports {

Header header_of(Key key, bool ipv6) {
  static constexpr std::array kHeaders{
      Header::kIpDst,    Header::kEthDst,  Header::kPort,    Header::kVlanId,  Header::kEthSrc,
      Header::kIpSrc,    Header::kIpProto, Header::kL4Dport, Header::kL4Sport, Header::kTcpFlags,
      Header::kIcmpType, Header::kIpDscp,  Header::kIpTtl,   Header::kFlow};
  if (ipv6 && is_address(key)) return key == Key::kDst ? Header::kIpv6Dst : Header::kIpv6Src;
  return field_of(key) < kHeaders.size() ? kHeaders[field_of(key)] : Header::kOther;
}

Range range_of(Key key, bool ipv6) {
  if (key == Key::kIcmpCode) return {0, 255};
  if (key == Key::kEcn) return {0, 3};
  if (key == Key::kFragment) return {0, 1};
  if (key == Key::kPhase) return {kFirst, kOwnAnswer};
  if (key == Key::kIn || !is_packet_key(key)) return {0, kMaxValue};
  return header_range(header_of(key, ipv6));
}

Test one_of(Key key, const std::vector<Value>& values) {
  std::vector<Range> ranges;
  ranges.reserve(values.size());
  for (const Value value : values) ranges.push_back({value, value});
  return {key, ValueSet(std::move(ranges))};
}

Test opposite(Test test) {
  test.negated = !test.negated;
  return test;
}

Test has_any_bit(Key key, Unsigned bits) { return {key, ValueSet::of(0), true, bits}; }

}  // namespace nkprobe::imports
