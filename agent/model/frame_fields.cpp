#include "agent/model/frame_fields.hpp"

namespace nkprobe {

using probes::Headers;

bool has_header(const Headers& headers, Header header) {
  if (header == Header::kIpSrc || header == Header::kIpDst) return !headers.ipv6;
  if (header == Header::kIpv6Src || header == Header::kIpv6Dst) return headers.ipv6;
  if (is_place(header) || header == Header::kFlow || header == Header::kOther) return false;
  return !lacks_field(header, headers.protocol);
}

Value header_value(const Headers& headers, Header header) {
  // clang-format off
  switch (header) {
    case Header::kIpDst:    return static_cast<Value>(headers.dst);
    case Header::kIpSrc:    return static_cast<Value>(headers.src);
    case Header::kIpv6Dst:  return ipv6_value(headers.dst);
    case Header::kIpv6Src:  return ipv6_value(headers.src);
    case Header::kEthDst:   return headers.eth_dst;
    case Header::kEthSrc:   return headers.eth_src;
    case Header::kVlanId:   return headers.vlan;
    case Header::kIpProto:  return headers.protocol;
    case Header::kL4Dport:  return headers.dport;
    case Header::kL4Sport:  return headers.sport;
    case Header::kTcpFlags: return headers.tcp_flags;
    case Header::kIcmpType: return headers.icmp_type;
    case Header::kIpDscp:   return headers.dscp;
    case Header::kIpTtl:    return headers.ttl;
    default:                return 0;
  }
  // clang-format on
}

void set_header(Headers& headers, Header header, Value value) {
  const auto put = [value]<typename Field>(Field& field) { field = static_cast<Field>(value); };
  // clang-format off
  switch (header) {
    case Header::kIpDst:    return put(headers.dst);
    case Header::kIpSrc:    return put(headers.src);
    case Header::kIpv6Dst:  headers.dst = ipv6_bits(value); return;
    case Header::kIpv6Src:  headers.src = ipv6_bits(value); return;
    case Header::kEthDst:   return put(headers.eth_dst);
    case Header::kEthSrc:   return put(headers.eth_src);
    case Header::kVlanId:   return put(headers.vlan);
    case Header::kIpProto:  return put(headers.protocol);
    case Header::kL4Dport:  return put(headers.dport);
    case Header::kL4Sport:  return put(headers.sport);
    case Header::kTcpFlags: return put(headers.tcp_flags);
    case Header::kIcmpType: return put(headers.icmp_type);
    case Header::kIpDscp:   return put(headers.dscp);
    case Header::kIpTtl:    return put(headers.ttl);
    default:                return;
  }
  // clang-format on
}

}  // namespace nkprobe
