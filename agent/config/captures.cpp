#include "agent/config/captures.hpp"

#include <set>

#include "agent/model/frame_fields.hpp"
#include "agent/text/errors.hpp"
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
  };
  try {
    probes::read_pcap(pcap, add);
  } catch (const probes::SetupError& error) {
    throw UserError(error.what());
  }
  return {packets.begin(), packets.end()};
}

}  // namespace nkprobe
