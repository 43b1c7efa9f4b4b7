// Packets and traces in the JSON that users script against.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/model/schema.hpp"
#include "agent/model/trace.hpp"

namespace nkprobe {

using Json = nlohmann::ordered_json;

// Never throws on text that is not UTF-8. With no `indent` the result is one line.
std::string json_text(const Json& json, int indent = -1);

Json packet_json(const Schema& schema, const Packet& packet);
Json traces_json(const Schema& schema, const std::vector<Trace>& traces);  // An array.

// Writes the same as text, fast enough for streams. The schema must outlive it.
class TraceWriter {
 public:
  explicit TraceWriter(const Schema& schema);
  void append(const Packet& packet, std::string& out) const;
  void append(const std::vector<Trace>& traces, std::string& out) const;

 private:
  void append_value(FieldId field, Value value, std::string& out) const;

  const Schema& schema_;
  std::vector<std::pair<FieldId, std::string>> keys_;  // In the order of writing.
  std::vector<std::map<Value, std::string>> names_;    // By FieldId, as JSON.
};

std::string_view end_name(End end);
std::string_view reply_name(Reply reply);  // Empty for none.

// A packet as a user gave it, by FieldId. Both readers throw UserError.
using PartialPacket = std::vector<std::optional<Value>>;
PartialPacket packet_from_json(const Schema& schema, std::string_view line);
PartialPacket packet_from_words(const Schema& schema, const std::vector<std::string>& assignments);

}  // namespace nkprobe
