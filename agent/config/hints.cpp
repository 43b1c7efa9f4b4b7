// The hints section: values, texts and captures.
#include <algorithm>
#include <array>
#include <iterator>

#include "agent/config/captures.hpp"
#include "agent/config/hint_text.hpp"
#include "agent/config/sections.hpp"
#include "agent/text/files.hpp"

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

// A text does not say whether it holds sources or destinations, so it serves both.
void add_text_hints(const TextHints& found, Config& config) {
  for (FieldId field = 0; field < config.hints.size(); ++field) {
    const Header header = config.schema.fields[field].header;
    const bool ports = header == Header::kL4Dport || header == Header::kL4Sport;
    if (!ports && !has_prefixes(header)) continue;
    const std::vector<Range>& addresses = address_bits(header) == 32 ? found.ipv4 : found.ipv6;
    for (const Range& range : ports ? found.ports : addresses) {
      const std::optional<Value> inside = config.scope[field].ceil(range.lo);
      if (inside && *inside <= range.hi) config.hints[field].push_back(range);
    }
  }
}

void read_hint_file(const YamlNode& node, Config& config) {
  const std::filesystem::path path = config.path.parent_path() / node.text();
  if (node.located([&] { return is_capture(path); })) {
    auto packets = node.located([&] { return read_hint_packets(path, config.schema); });
    std::ranges::move(packets, std::back_inserter(config.hint_packets));
  } else {
    add_text_hints(hints_in_text(read_text(path), path.string()), config);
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
