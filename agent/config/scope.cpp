// The sections that say which packets may be sent: fields, fixed and exclude.
#include <fmt/format.h>

#include "agent/config/sections.hpp"
#include "agent/model/values.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

// Sets config.ipv6 from the address fields, or else from the first address of a port.
void choose_family(const YamlNode& root, Config& config) {
  std::optional<YamlNode> first;
  for (const char* section : {"fields", "fixed"}) {
    const std::optional<YamlNode> node = root.find(section);
    if (!node) continue;
    for (const auto& [key, value] : node->entries()) {
      const int bits = address_bits(header_of_key(key));
      if (bits != 32 && bits != 128) continue;
      if (first && config.ipv6 != (bits == 128)) {
        key.fail(fmt::format("{} cannot go with {}: a config is for IPv4 or for IPv6, not both",
                             quote(key.text()), quote(first->text())));
      }
      first = key;
      config.ipv6 = bits == 128;
    }
  }
  if (first) return;
  for (const YamlNode& port : root.at("ports").items()) {
    const auto address = port.is_map() ? port.find("address") : std::nullopt;
    if (!address) continue;
    config.ipv6 = address->text().find(':') != std::string::npos;
    return;
  }
}

void read_fields(const YamlNode& node, Config& config) {
  if (node.entries().empty()) node.fail("'fields' needs a field, as in 'ip.dst: 10.0.0.0/8'");
  std::map<Header, ValueSet> scopes{{Header::kSwitch, {}}, {Header::kPort, {}}};
  for (const auto& [key, value] : node.entries()) {
    const Header header = header_of_key(key);
    const ValueSet wanted = values_of_node(header, value);
    if (wanted.empty()) {
      value.fail(quote(key.text()) + " needs a value, a prefix, a range, 'any' or a list of them");
    }
    const auto excluded = config.exclude.find(header);
    scopes[header] = excluded == config.exclude.end() ? wanted : wanted - excluded->second;
    if (scopes[header].empty()) value.fail("'exclude' leaves nothing of " + quote(key.text()));
  }
  for (auto& [header, scope] : scopes) {
    config.schema.fields.push_back({std::string(header_name(header)), header});
    config.scope.push_back(std::move(scope));
  }
}

void read_fixed(const YamlNode& node, Config& config) {
  for (const auto& [key, value] : node.entries()) {
    const Header header = header_of_key(key);
    if (config.schema.find(header)) {
      key.fail(quote(key.text()) + " is under both 'fields' and 'fixed'; keep one");
    }
    const ValueSet values = values_of_node(header, value);
    if (values.size() != 1) {
      value.fail(fmt::format("a fixed field takes one value; to vary {}, move it to 'fields'",
                             quote(key.text())));
    }
    const auto excluded = config.exclude.find(header);
    if (excluded != config.exclude.end() && excluded->second.contains(values.lowest())) {
      value.fail(fmt::format("the fixed {} {} is in 'exclude', so nothing could be sent",
                             key.text(), quote(format_value(header, values.lowest()))));
    }
    config.fixed[header] = values.lowest();
  }
}

}  // namespace

Header header_of_key(const YamlNode& key) {
  const std::optional<Header> header = find_header(key.text());
  if (!header) {
    key.fail("unknown field " + quote(key.text()) + suggestion(key.text(), header_names()));
  }
  if (is_place(*header)) {
    key.fail(quote(key.text()) + " comes from 'ports'; 'send: false' there leaves a port out");
  }
  return *header;
}

ValueSet values_of_node(Header header, const YamlNode& node) {
  std::vector<Range> ranges;
  for (const YamlNode& item : node.items()) {
    ValueSet values;
    if (item.is_list()) {  // An alias of another list.
      values = values_of_node(header, item);
    } else {
      const std::string& text = item.text();
      values = item.located([&] { return parse_values(header, text); });
    }
    ranges.insert(ranges.end(), values.ranges().begin(), values.ranges().end());
  }
  return ValueSet(std::move(ranges));
}

void read_scope(const YamlNode& root, Config& config) {
  choose_family(root, config);
  if (const std::optional<YamlNode> exclude = root.find("exclude")) {
    for (const auto& [key, value] : exclude->entries()) {
      const Header header = header_of_key(key);
      config.exclude[header] = values_of_node(header, value);
    }
  }
  read_fields(root.at("fields"), config);
  if (const std::optional<YamlNode> fixed = root.find("fixed")) read_fixed(*fixed, config);
}

}  // namespace nkprobe
