// How the fields of a model map to the headers of a frame.
#pragma once

#include <array>

#include "agent/model/schema.hpp"
#include "probes/headers.hpp"

namespace nkprobe {

// Every field that a frame can have.
inline constexpr std::array kFrameHeaders{
    Header::kIpDst,    Header::kIpv6Dst,  Header::kEthDst,  Header::kVlanId,  Header::kEthSrc,
    Header::kIpSrc,    Header::kIpv6Src,  Header::kIpProto, Header::kL4Dport, Header::kL4Sport,
    Header::kTcpFlags, Header::kIcmpType, Header::kIpDscp,  Header::kIpTtl};

bool has_header(const probes::Headers& headers, Header header);
Value header_value(const probes::Headers& headers, Header header);
void set_header(probes::Headers& headers, Header header, Value value);

}  // namespace nkprobe
