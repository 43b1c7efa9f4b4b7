#include "agent/model/schema.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "agent/model/symbols.hpp"
#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "probes/headers.hpp"

namespace nkprobe {
namespace {

struct HeaderFacts {
  std::string_view name;
  Range range;
  int address_bits = 0;
};

constexpr Range kEverything{kMinValue, kMaxValue};
constexpr Range bits_wide(int bits) { return {0, (Value{1} << bits) - 1}; }

// Indexed by Header.
constexpr auto kHeaders = std::to_array<HeaderFacts>({
    {"sw", kEverything},
    {"ip.dst", bits_wide(32), 32},
    {"ipv6.dst", kEverything, 128},
    {"eth.dst", bits_wide(48), 48},
    {"pt", kEverything},
    {"vlan.id", {kUntagged, 4095}},
    {"eth.src", bits_wide(48), 48},
    {"ip.src", bits_wide(32), 32},
    {"ipv6.src", kEverything, 128},
    {"ip.proto", bits_wide(8)},
    {"l4.dport", bits_wide(16)},
    {"l4.sport", bits_wide(16)},
    {"tcp.flags", bits_wide(8)},
    {"icmp.type", bits_wide(8)},
    {"ip.dscp", bits_wide(6)},
    {"ip.ttl", bits_wide(8)},
    {"flow", {kFirstPacket, kRoundTrip}},
    {"", kEverything},
});
static_assert(kHeaders.size() == static_cast<std::size_t>(Header::kOther) + 1);

const HeaderFacts& facts_of(Header header) { return kHeaders[static_cast<std::size_t>(header)]; }

// Only a number's usual spelling counts, so that "01" and "1" stay two names.
std::optional<Value> as_number(std::string_view name) {
  if (name.empty() || name.size() > 18 || (name.size() > 1 && name[0] == '0') ||
      name.find_first_not_of("0123456789") != std::string_view::npos) {
    return std::nullopt;
  }
  return parse_value(Header::kOther, name);
}

const Names* names_for(const Schema& schema, FieldId field) {
  const Header header = schema.fields[field].header;
  if (header == Header::kSwitch) return &schema.switches;
  return header == Header::kPort ? &schema.ports : nullptr;
}

// A topology's `dst` is a switch too. It is read by label, and written as a number.
const Names* names_to_read(const Schema& schema, FieldId field) {
  const bool is_node = schema.plain_numbers && schema.fields[field].name == "dst";
  return is_node ? &schema.switches : names_for(schema, field);
}

std::optional<std::string_view> reserved_name(Header header, Value value) {
  if (value == (header == Header::kSwitch ? kUnknownSwitch : kUnknownPort)) return "?";
  if (header == Header::kPort && value == kDropPort) return "drop";
  if (header == Header::kPort && value == kLoopPort) return "loop";
  if (header == Header::kPort && value == kUnknownEndPort) return "unknown";
  if (header == Header::kPort && value == kResetPort) return "tcp-reset";
  if (header == Header::kPort && value == kProhibitedPort) return "icmp-prohibited";
  if (header == Header::kPort && value == kUnreachablePort) return "icmp-unreachable";
  return std::nullopt;
}

}  // namespace

std::string_view header_name(Header header) { return facts_of(header).name; }
Range header_range(Header header) { return facts_of(header).range; }
int address_bits(Header header) { return facts_of(header).address_bits; }

bool has_prefixes(Header header) {
  return address_bits(header) == 32 || address_bits(header) == 128;
}

bool is_destination(Header header) {
  return header == Header::kIpDst || header == Header::kIpv6Dst || header == Header::kEthDst;
}

bool is_place(Header header) { return header == Header::kSwitch || header == Header::kPort; }

bool lacks_field(Header header, Value protocol) {
  const int number = static_cast<int>(protocol);
  if (header == Header::kL4Sport || header == Header::kL4Dport) return !probes::has_ports(number);
  if (header == Header::kTcpFlags) return number != probes::kTcp;
  return header == Header::kIcmpType && !probes::is_icmp(number);
}

std::optional<Header> find_header(std::string_view name) {
  for (std::size_t i = 0; i + 1 < kHeaders.size(); ++i) {
    if (kHeaders[i].name == name) return static_cast<Header>(i);
  }
  return std::nullopt;
}

std::vector<std::string> header_names() {
  std::vector<std::string> names;
  for (const HeaderFacts& facts : kHeaders) {
    if (facts.name.size() > 2) names.emplace_back(facts.name);
  }
  std::sort(names.begin(), names.end());
  return names;
}

Names::Names(const std::vector<std::string>& names) {
  for (const std::string& name : names) {
    if (as_number(name)) add(name);
  }
  for (const std::string& name : names) add(name);
}

Value Names::add(const std::string& name) {
  if (const std::optional<Value> known = find(name)) return *known;
  std::optional<Value> value = as_number(name);
  if (!value || by_value_.contains(*value)) {
    value = by_value_.empty() ? 1 : std::max<Value>(by_value_.rbegin()->first, 0) + 1;
  }
  bind(*value, name);
  return *value;
}

void Names::bind(Value value, const std::string& name) {
  by_value_[value] = name;
  by_name_[name] = value;
}

std::optional<Value> Names::find(std::string_view name) const {
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? std::nullopt : std::optional(found->second);
}

std::string Names::name(Value value) const {
  const auto found = by_value_.find(value);
  return found == by_value_.end() ? decimal(value) : found->second;
}

std::vector<std::string> Schema::field_names() const {
  std::vector<std::string> names;
  names.reserve(fields.size());
  for (const SchemaField& field : fields) names.push_back(field.name);
  return names;
}

std::vector<Field> Schema::learner_fields() const {
  std::vector<Field> known(fields.size());
  if (const auto ttl = find(Header::kIpTtl)) known[*ttl].counter = header_range(Header::kIpTtl);
  return known;
}

std::optional<FieldId> Schema::find(Header header) const {
  for (FieldId field = 0; field < fields.size(); ++field) {
    if (fields[field].header == header) return field;
  }
  return std::nullopt;
}

std::optional<FieldId> Schema::find(std::string_view name) const {
  for (FieldId field = 0; field < fields.size(); ++field) {
    if (fields[field].name == name) return field;
  }
  return std::nullopt;
}

FieldId Schema::field_named(std::string_view name) const {
  if (const std::optional<FieldId> field = find(name)) return *field;
  const std::vector<std::string> names = field_names();
  if (name == "switch" || name == "port") {
    throw UserError("unknown field " + quote(name) +
                    suggestion(name == "port" ? "pt" : "sw", names));
  }
  if (find_header(name)) {
    throw UserError(
        fmt::format("the field {} is not modelled{}", quote(name), suggestion("", names)));
  }
  throw UserError("unknown field " + quote(name) + suggestion(name, names));
}

Value Schema::parse(FieldId field, std::string_view text) const {
  const Header header = fields[field].header;
  const Names* names = names_to_read(*this, field);
  if (names == nullptr) return parse_value(header, text);
  text = trimmed(text);
  if (const std::optional<Value> value = names->find(text)) return *value;
  if (names->all().empty() ||
      (plain_numbers && as_number(text.substr(text.starts_with('-') ? 1 : 0)))) {
    return parse_value(header, text);
  }
  std::vector<std::string> known;
  for (const auto& [value, name] : names->all()) known.push_back(name);
  throw UserError(fmt::format("unknown {} {}{}", header == Header::kPort ? "port" : "switch",
                              quote(text), suggestion(text, known)));
}

ValueSet Schema::parse_set(FieldId field, std::string_view text) const {
  const Names* names = names_to_read(*this, field);
  if (names == nullptr || names->all().empty()) return parse_values(fields[field].header, text);
  text = trimmed(text);
  if (!names->find(text)) {
    if (lowercase(text) == "any") return ValueSet::all();
    const std::size_t dash = text.find('-');
    const std::string_view left = trimmed(text.substr(0, dash));
    const std::string_view right = trimmed(text.substr(dash + 1));
    if (dash != std::string_view::npos && as_number(left) && as_number(right)) {
      parse(field, left);  // Both ends must exist.
      parse(field, right);
      return parse_values(fields[field].header, text);
    }
  }
  return ValueSet::of(parse(field, text));
}

std::string Schema::format(FieldId field, Value value) const {
  const Names* names = names_for(*this, field);
  if (names == nullptr) {
    const Header header = fields[field].header;
    return !plain_numbers && is_symbol(value) ? symbol_text(header, value)
                                              : format_value(header, value);
  }
  const auto reserved = plain_numbers ? std::nullopt : reserved_name(fields[field].header, value);
  return reserved ? std::string(*reserved) : names->name(value);
}

std::vector<std::string> Schema::format(FieldId field, const ValueSet& values) const {
  const Header header = fields[field].header;
  const Names* names = names_for(*this, field);
  if (names == nullptr || names->all().empty() || values == ValueSet::all()) {
    return format_values(header, values);
  }
  std::vector<std::string> texts;
  std::vector<Range> named;
  for (const Range& range : values.ranges()) {
    const auto end = names->all().upper_bound(range.hi);
    for (auto at = names->all().lower_bound(range.lo); at != end; ++at) {
      texts.push_back(at->second);
      named.push_back({at->first, at->first});
    }
    if (range.lo == range.hi && (named.empty() || named.back() != range)) {
      texts.push_back(format(field, range.lo));
      named.push_back(range);
    }
  }
  // A live network has no other switches or ports than those that it names.
  if (plain_numbers || texts.empty()) {
    for (std::string& text : format_values(header, values - ValueSet(named))) {
      texts.push_back(std::move(text));
    }
  }
  return texts;
}

std::string Schema::format(const Packet& packet) const {
  std::string text;
  const auto append = [&](FieldId field) {
    text += fmt::format("{}{}={}", text.empty() ? "" : " ", printable(fields[field].name),
                        printable(format(field, packet[field])));
  };
  for (const bool places : {true, false}) {
    for (FieldId field = 0; field < packet.size(); ++field) {
      if ((names_for(*this, field) != nullptr) == places) append(field);
    }
  }
  return text;
}

}  // namespace nkprobe
