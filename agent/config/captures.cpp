#include "agent/config/captures.hpp"

#include <fmt/format.h>

#include <set>
#include <utility>

#include "agent/model/frame_fields.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "probes/errors.hpp"
#include "probes/pcap_file.hpp"

namespace nkprobe {

std::vector<std::map<FieldId, Value>> read_hint_packets(const std::filesystem::path& pcap,
                                                        const Schema& schema) {
  std::set<std::map<FieldId, Value>> packets;
  const auto add = [&](const probes::Headers& headers, bool ethernet) {
    std::map<FieldId, Value> packet;
    for (FieldId field = 0; field < schema.fields.size(); ++field) {
      const Header header = schema.fields[field].header;
      const bool of_link = address_bits(header) == 48 || header == Header::kVlanId;
      if (has_header(headers, header) && (ethernet || !of_link)) {
        packet[field] = header_value(headers, header);
      }
    }
    if (!packet.empty()) packets.insert(std::move(packet));
    if (packets.size() > kMaxHintPackets) {
      throw UserError(fmt::format("{} has more than {} distinct packets; filter it with tcpdump -r",
                                  printable(pcap.string()), grouped(kMaxHintPackets)));
    }
  };
  try {
    probes::read_pcap(pcap, add);
  } catch (const probes::SetupError& error) {
    throw UserError(error.what());
  }
  std::vector<std::map<FieldId, Value>> list;
  list.reserve(packets.size());
  while (!packets.empty()) list.push_back(std::move(packets.extract(packets.begin()).value()));
  return list;
}

}  // namespace nkprobe
