// A three-port device to import files for.
#pragma once

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <string>
#include <vector>

#include "agent/import/import.hpp"
#include "agent/import/words.hpp"
#include "agent/model/json.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {

inline SourceFile sample_file(const std::string& name) {
  return {name, read_text(NKPROBE_SOURCE_DIR "/tests/fixtures/devices/" + name)};
}

// `more` goes into `fields`.
inline Config sample_config(const std::string& more = "") {
  std::string text = sample_file("config.yaml").text;
  if (!more.empty()) text.insert(text.rfind('}'), ", " + more);
  return parse_config(text, "config.yaml");
}

class Imported {
 public:
  explicit Imported(const std::vector<SourceFile>& files, const Config& config = sample_config(),
                    const std::string& access_list = "")
      : device(import_device(config, files, access_list)) {}

  // "2 ip.dscp=46", "dropped", "tcp-reset", "unknown", or several with " + " between them. What
  // `words` leave out is as in a TCP packet from 10.2.0.7 at port 2 to port 80 of 203.0.114.9.
  std::string operator()(const std::string& words) const {
    const Schema& schema = device.model.schema;
    Packet packet(schema.fields.size());
    const bool ipv6 = schema.find(Header::kIpv6Dst).has_value();
    const std::string usual =
        ipv6 ? "pt=1" : "pt=2 ip.src=10.2.0.7 ip.dst=203.0.114.9 ip.proto=tcp l4.dport=80";
    for (const std::string& text : {"sw=gw " + usual, words}) {
      const std::vector<std::string_view> parts = imports::split(text, ' ');
      const PartialPacket given = packet_from_words(schema, {parts.begin(), parts.end()});
      for (FieldId field = 0; field < packet.size(); ++field)
        packet[field] = given[field].value_or(packet[field]);
    }
    std::vector<std::string> fates;
    for (const Trace& trace : predict(device.model, packet)) fates.push_back(fate(trace));
    return fmt::format("{}", fmt::join(fates, " + "));
  }

  static std::vector<std::uint32_t> lines(const std::vector<ImportedDevice::Remark>& remarks) {
    std::vector<std::uint32_t> numbers;
    numbers.reserve(remarks.size());
    for (const ImportedDevice::Remark& remark : remarks) numbers.push_back(remark.line);
    return numbers;
  }

  ImportedDevice device;

 private:
  std::string fate(const Trace& trace) const {
    const Schema& schema = device.model.schema;
    if (trace.reply != Reply::kNone) return std::string(reply_name(trace.reply));
    if (trace.end != End::kDelivered) return std::string(end_name(trace.end));
    const Packet& left = trace.hops.back();
    std::string text = decimal(left[schema.field_named("pt")]);
    for (FieldId field = 0; field < left.size(); ++field) {
      if (is_place(schema.fields[field].header) || left[field] == trace.hops[0][field]) continue;
      text += fmt::format(" {}={}", schema.fields[field].name, schema.format(field, left[field]));
    }
    return text;
  }
};

inline std::string refusal_of(const std::vector<SourceFile>& files,
                              const Config& config = sample_config(),
                              const std::string& access_list = "") {
  try {
    import_device(config, files, access_list);
  } catch (const UserError& error) {
    return error.what();
  }
  return "";
}

}  // namespace nkprobe
