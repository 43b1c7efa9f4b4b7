// The hints section: values, prefix lists and captures.
#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "agent/config/captures.hpp"
#include "agent/config/sections.hpp"
#include "agent/model/values.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

// Neighbouring hints stay apart, since the boundary between them is what they hint at.
void add_hint_values(Header header, const YamlNode& node, std::vector<Range>& hints) {
  for (const YamlNode& item : node.items()) {
    if (item.is_list()) {
      add_hint_values(header, item, hints);
      continue;
    }
    const ValueSet values = values_of_node(header, item);
    hints.insert(hints.end(), values.ranges().begin(), values.ranges().end());
  }
}

bool is_capture(const std::filesystem::path& path) {
  constexpr auto kMagics = std::to_array<std::string_view>(
      {"\xD4\xC3\xB2\xA1", "\xA1\xB2\xC3\xD4", "\x4D\x3C\xB2\xA1", "\xA1\xB2\x3C\x4D", "\n\r\r\n"});
  return std::find(kMagics.begin(), kMagics.end(), read_head(path, 4)) != kMagics.end();
}

// Splits at blanks, commas and semicolons, but not at the blanks around a dash or a slash.
std::vector<std::string> columns_of(std::string_view line) {
  std::vector<std::string> columns;
  bool apart = true;
  for (std::size_t i = 0; i < line.size(); ++i) {
    const bool no_break = line.substr(i).starts_with("\xC2\xA0");
    if (no_break || std::string_view(" \t,;\"'").find(line[i]) != std::string_view::npos) {
      i += no_break ? 1 : 0;
      apart = true;
      continue;
    }
    const auto joins = [](char c) { return c == '-' || c == '/'; };
    if (columns.empty() || (apart && !joins(line[i]) && !joins(columns.back().back()))) {
      columns.emplace_back();
    }
    columns.back() += line[i];
    apart = false;
  }
  return columns;
}

// A line starts with a prefix, an address or a range. Of its other columns only prefixes count, so
// that a routing table can be used as it is. Entries of the other IP family are skipped.
void add_listed(std::string_view line, bool ipv6, std::vector<Range>& ranges) {
  const std::vector<std::string> columns = columns_of(line.substr(0, line.find('#')));
  for (std::size_t i = 0; i < columns.size(); ++i) {
    const std::string& column = columns[i];
    const bool is_ipv6 = column.find(':') != std::string::npos;
    const bool is_prefix =
        column.find('/') != std::string::npos && column.find_first_of(".:") != std::string::npos &&
        column.find_first_not_of("0123456789abcdefABCDEF.:/") == std::string::npos;
    if (i == 0 ? column == "default" : !is_prefix) continue;
    const ValueSet values = parse_values(is_ipv6 ? Header::kIpv6Dst : Header::kIpDst, column);
    if (is_ipv6 == ipv6) ranges.push_back(values.ranges().front());
  }
}

std::vector<Range> parse_prefix_list(std::string_view text, const std::string& name, bool ipv6) {
  std::vector<Range> ranges;
  for (int number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), line.size() + 1));
    try {
      add_listed(line, ipv6, ranges);
    } catch (const UserError& error) {
      throw UserError(fmt::format("{}:{}: {}", printable(name), number, error.what()));
    }
  }
  return ranges;
}

// A list does not say whether it holds sources or destinations, so it serves both.
void add_prefix_hints(const std::vector<Range>& listed, Config& config) {
  for (FieldId field = 0; field < config.hints.size(); ++field) {
    if (address_bits(config.schema.fields[field].header) != (config.ipv6 ? 128 : 32)) continue;
    for (const Range& range : listed) {
      const std::optional<Value> inside = config.scope[field].ceil(range.lo);
      if (inside && *inside <= range.hi) config.hints[field].push_back(range);
    }
  }
}

void read_hint_file(const YamlNode& node, Config& config) {
  const std::filesystem::path path = config.path.parent_path() / node.text();
  if (node.located([&] { return is_capture(path); })) {
    const auto packets = node.located([&] { return read_hint_packets(path, config.schema); });
    config.hint_packets.insert(config.hint_packets.end(), packets.begin(), packets.end());
  } else {
    add_prefix_hints(parse_prefix_list(read_text(path), path.string(), config.ipv6), config);
  }
}

}  // namespace

void read_hints(const YamlNode& root, Config& config) {
  config.hints.resize(config.schema.fields.size());
  const std::optional<YamlNode> hints = root.find("hints");
  if (!hints) return;
  hints->allow_keys({"values", "files"});
  if (const std::optional<YamlNode> values = hints->find("values")) {
    for (const auto& [key, value] : values->entries()) {
      const Header header = header_of_key(key);
      const std::optional<FieldId> field = config.schema.find(header);
      std::vector<Range> unmodelled;
      add_hint_values(header, value, field ? config.hints[*field] : unmodelled);
    }
  }
  if (const std::optional<YamlNode> files = hints->find("files")) {
    for (const YamlNode& file : files->items()) read_hint_file(file, config);
  }
  for (std::vector<Range>& ranges : config.hints) {
    std::sort(ranges.begin(), ranges.end());
    ranges.erase(std::unique(ranges.begin(), ranges.end()), ranges.end());
  }
}

}  // namespace nkprobe
