#include "agent/live/wire/assumed.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>

#include "agent/model/frame_fields.hpp"
#include "agent/model/values.hpp"
#include "probes/layout.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostValuesListed = 4;

// A port's default headers, once for each protocol in scope whose packets differ in layout.
std::vector<probes::Headers> kinds_of_probe(const Config& config, const Framing& framing) {
  const std::optional<FieldId> protocols = config.schema.find(Header::kIpProto);
  std::vector<probes::Headers> kinds;
  for (probes::PointId port = 0; port < config.ports.size(); ++port) {
    if (!config.ports[port].send) continue;
    probes::Headers headers = framing.defaults(port);
    if (protocols) headers.protocol = static_cast<std::uint8_t>(config.scope[*protocols].lowest());
    kinds.push_back(headers);
    for (const std::uint8_t protocol :
         {probes::kTcp, probes::kUdp, probes::kIcmp, probes::kIcmpv6}) {
      headers.protocol = protocol;
      if (protocols && config.scope[*protocols].contains(protocol)) kinds.push_back(headers);
    }
  }
  return kinds;
}

std::size_t packet_length(const probes::FrameBuilder& builder, probes::Headers headers) {
  probes::FrameBatch frame;
  headers.vlan = probes::kNoVlan;
  builder.build(headers, {}, probes::kNoVlan, frame);
  const std::uint8_t* ip = frame[0].data() + probes::kEthernetSize;
  return headers.ipv6 ? probes::kIpv6Size + probes::load16(ip + 4) : probes::load16(ip + 2);
}

}  // namespace

std::map<std::string, std::string> assumed_headers(const Config& config, const Framing& framing) {
  std::map<std::string, std::set<std::string>> values;
  const probes::FrameBuilder builder(config.probing.contact);
  const auto is_routed = [](const probes::Headers& headers) {
    return headers.eth_dst != probes::kUnownedMac;
  };
  for (const probes::Headers& headers : kinds_of_probe(config, framing)) {
    for (const Header header : kFrameHeaders) {
      if (!has_header(headers, header) || config.schema.find(header)) continue;
      // These differ from one start of a lab to the next, and a model must not.
      const bool found =
          !config.fixed.contains(header) &&
          (header == Header::kEthSrc || (header == Header::kEthDst && is_routed(headers)));
      values[std::string(header_name(header))].insert(
          !found                      ? format_value(header, header_value(headers, header))
          : header == Header::kEthSrc ? "the port's"
                                      : "the gateway's");
    }
    values[std::string(kLengthName)].insert(std::to_string(packet_length(builder, headers)));
  }
  values[std::string(kFragmentName)] = {config.ipv6 ? "none" : "dont-fragment"};
  std::map<std::string, std::string> assumed;
  for (const auto& [name, texts] : values) {
    assumed[name] = texts.size() > kMostValuesListed ? "one for each port"
                                                     : fmt::to_string(fmt::join(texts, ", "));
  }
  return assumed;
}

}  // namespace nkprobe
