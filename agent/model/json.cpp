#include "agent/model/json.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <utility>

#include "agent/model/symbols.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

void append_decimal(Value value, std::string& out) {
  const auto narrow = static_cast<std::int64_t>(value);
  if (narrow != value) {
    out += decimal(value);
    return;
  }
  const fmt::format_int digits(narrow);
  out.append(digits.data(), digits.size());
}

void set_once(const Schema& schema, FieldId field, std::string_view text, PartialPacket& packet) {
  if (packet[field]) throw UserError(quote(schema.fields[field].name) + " is given twice");
  packet[field] = schema.parse(field, text);
}

// Reads one flat object without building a tree. The member names are nlohmann's.
class PacketSax {
 public:
  explicit PacketSax(const Schema& schema) : schema_(schema), packet_(schema.fields.size()) {}
  PartialPacket take() { return std::move(packet_); }

  bool start_object(std::size_t /*size*/) { return !std::exchange(inside_, true); }
  static bool end_object() { return true; }
  bool key(std::string_view name) {
    field_ = schema_.field_named(name);
    return true;
  }
  bool string(std::string_view text) {
    if (inside_) set_once(schema_, field_, text, packet_);
    return inside_;
  }
  bool number_integer(std::int64_t number) { return string(fmt::format_int(number).c_str()); }
  bool number_unsigned(std::uint64_t number) { return string(fmt::format_int(number).c_str()); }
  bool number_float(double /*number*/, const std::string& text) { return string(text); }
  bool null() { return string("none"); }
  static bool boolean(bool /*value*/) { return false; }
  static bool binary(const Json::binary_t& /*bytes*/) { return false; }
  static bool start_array(std::size_t /*size*/) { return false; }
  static bool end_array() { return false; }
  static bool parse_error(std::size_t /*position*/, const std::string& /*token*/,
                          const Json::exception& /*error*/) {
    return false;
  }

 private:
  const Schema& schema_;
  PartialPacket packet_;
  FieldId field_ = 0;
  bool inside_ = false;
};

// A JSON parser takes half of the time of a stream, and nearly every line is an object of plain
// strings and whole numbers. Returns false for any other line, which is then parsed in earnest.
bool read_plain_object(std::string_view line, PacketSax& sax) {
  std::size_t at = 0;
  const auto take = [&](char wanted) {
    while (at < line.size() && line[at] == ' ') ++at;
    return at < line.size() && line[at] == wanted && ++at > 0;
  };
  const auto take_while = [&](auto belongs) {
    const std::size_t start = at;
    while (at < line.size() && belongs(line[at])) ++at;
    return line.substr(start, at - start);
  };
  const auto plain = [](char c) { return c >= ' ' && c != '"' && c != '\\'; };
  if (!take('{') || !sax.start_object(0)) return false;
  do {
    if (!take('"')) return false;
    const std::string_view key = take_while(plain);
    if (!take('"') || !take(':')) return false;
    const bool quoted = take('"');
    const std::string_view value =
        quoted ? take_while(plain) : take_while([](char c) { return c >= '0' && c <= '9'; });
    if (quoted ? !take('"') : value.empty() || (value[0] == '0' && value.size() > 1)) return false;
    if (at == line.size() || (line[at] != ',' && line[at] != '}')) return false;
    sax.key(key);
    sax.string(value);
  } while (take(','));
  return take('}') && at == line.size();
}

}  // namespace

std::string json_text(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

std::string_view end_name(End end) {
  if (end == End::kDelivered) return "delivered";
  if (end == End::kUnknown) return "unknown";
  return end == End::kDropped ? "dropped" : "loop";
}

std::string_view reply_name(Reply reply) {
  if (reply == Reply::kNone) return "";
  if (reply == Reply::kTcpReset) return "tcp-reset";
  return reply == Reply::kIcmpProhibited ? "icmp-prohibited" : "icmp-unreachable";
}

TraceWriter::TraceWriter(const Schema& schema) : schema_(schema), names_(schema.fields.size()) {
  for (const bool places : {true, false}) {
    for (FieldId field = 0; field < schema.fields.size(); ++field) {
      const Header header = schema.fields[field].header;
      if (is_place(header) != places) continue;
      const std::string key = json_text(schema.fields[field].name);
      keys_.emplace_back(field, fmt::format("{}{}: ", keys_.empty() ? "" : ", ", key));
      if (!places || schema.plain_numbers) continue;
      const Names& names = header == Header::kSwitch ? schema.switches : schema.ports;
      for (const auto& [value, name] : names.all()) {
        names_[field][value] = name == decimal(value) ? name : json_text(name);
      }
    }
  }
}

void TraceWriter::append_value(FieldId field, Value value, std::string& out) const {
  const Header header = schema_.fields[field].header;
  if (const auto name = names_[field].find(value); name != names_[field].end()) {
    out += name->second;
  } else if (address_bits(header) != 0 || header == Header::kFlow ||
             (value >= kAnyValue && !schema_.plain_numbers) ||
             (value < 0 && schema_.format(field, value)[0] != '-')) {
    out += '"';
    out += schema_.format(field, value);
    out += '"';
  } else {
    append_decimal(value, out);
  }
}

void TraceWriter::append(const Packet& packet, std::string& out) const {
  out += '{';
  for (const auto& [field, key] : keys_) {
    out += key;
    append_value(field, packet[field], out);
  }
  out += '}';
}

void TraceWriter::append(const std::vector<Trace>& traces, std::string& out) const {
  out += '[';
  for (const Trace& trace : traces) {
    if (&trace != traces.data()) out += ", ";
    out += R"({"end": ")";
    out += end_name(trace.end);
    if (trace.reply != Reply::kNone) {
      out += R"(", "reply": ")";
      out += reply_name(trace.reply);
    }
    out += R"(", "hops": [)";
    for (const Packet& hop : trace.hops) {
      if (&hop != trace.hops.data()) out += ", ";
      append(hop, out);
    }
    out += "]}";
  }
  out += ']';
}

Json packet_json(const Schema& schema, const Packet& packet) {
  std::string text;
  TraceWriter(schema).append(packet, text);
  return Json::parse(text);
}

Json traces_json(const Schema& schema, const std::vector<Trace>& traces) {
  std::string text;
  TraceWriter(schema).append(traces, text);
  return Json::parse(text);
}

PartialPacket packet_from_json(const Schema& schema, std::string_view line) {
  if (PacketSax quick(schema); read_plain_object(line, quick)) return quick.take();
  PacketSax sax(schema);
  if (!Json::sax_parse(line.begin(), line.end(), &sax)) {
    throw UserError(quote(line) +
                    " is not a packet; expected one JSON object of fields and values");
  }
  return sax.take();
}

PartialPacket packet_from_words(const Schema& schema, const std::vector<std::string>& assignments) {
  PartialPacket packet(schema.fields.size());
  for (const std::string_view word : assignments) {
    const std::size_t equals = word.find('=');
    if (equals == std::string_view::npos) {
      throw UserError(quote(word) + " is not FIELD=VALUE, as in ip.dst=10.0.0.1");
    }
    const FieldId field = schema.field_named(trimmed(word.substr(0, equals)));
    set_once(schema, field, word.substr(equals + 1), packet);
  }
  return packet;
}

}  // namespace nkprobe
