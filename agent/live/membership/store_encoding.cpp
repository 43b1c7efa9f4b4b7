#include "agent/live/membership/store_encoding.hpp"

#include <absl/numeric/int128.h>
#include <absl/strings/numbers.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <stdexcept>

namespace nkprobe {
namespace {

using nlohmann::json;

constexpr std::array<std::string_view, 4> kStoredEnds{"delivered", "dropped", "loop", "unknown"};

Value stored_value(const json& text) {
  absl::int128 value = 0;
  if (!absl::SimpleAtoi(text.get<std::string>(), &value)) throw std::invalid_argument("value");
  return static_cast<Value>(value);
}

std::string identity_text(const std::optional<Value>& value) {
  return value ? decimal(*value) : "-";
}

std::string identity_text(const ValueSet& values) {
  std::string text;
  for (const Range& range : values.ranges()) text += fmt::format(" {}..{}", range.lo, range.hi);
  return text;
}

std::string identity_text(const Schema& schema, const Attachment& place) {
  // A path into /proc names a process, and so differs each time that the same lab is started.
  const bool lasting = !place.netns.starts_with("/proc/");
  return fmt::format("{}={} {}={} {} {} {} {}", schema.switches.name(place.sw), place.sw,
                     schema.ports.name(place.pt), place.pt, place.interface,
                     lasting ? place.netns : "", place.ssh, place.vlan.value_or(0));
}

std::string sorted_lines(std::vector<std::string> lines) {
  std::sort(lines.begin(), lines.end());
  return fmt::format("{}", fmt::join(lines, "\n"));
}

Path decode_path(const json& stored, std::size_t field_count) {
  const auto* const end =
      std::find(kStoredEnds.begin(), kStoredEnds.end(), stored.at("end").get<std::string>());
  if (end == kStoredEnds.end()) throw std::invalid_argument("end");
  Path path{{}, static_cast<End>(end - kStoredEnds.begin())};
  for (const json& hop : stored.at("hops")) {
    Rewrite& rewrite = path.hops.emplace_back();
    for (const json& change : hop) {
      rewrite.push_back(
          {change.at(0).get<FieldId>(), change.at(1) == "-=", stored_value(change.at(2))});
      if (rewrite.back().field >= field_count) throw std::invalid_argument("field");
    }
  }
  if (path.hops.empty() && !ends_unseen(path.end)) throw std::invalid_argument("hops");
  const auto reply = stored.value("reply", 0U);
  if (reply > static_cast<unsigned>(Reply::kIcmpUnreachable)) throw std::invalid_argument("reply");
  path.reply = static_cast<Reply>(reply);
  return path;
}

}  // namespace

std::map<std::string, std::string> identity_of(const Config& config) {
  const Schema& schema = config.schema;
  std::map<std::string, std::vector<std::string>> parts{{"ports", {}},  {"taps", {}},
                                                        {"fields", {}}, {"fixed", {}},
                                                        {"names", {}},  {"neighbours", {}}};
  for (const Port& port : config.ports) {
    parts["ports"].push_back(fmt::format("{} {} {} {} {} {}", identity_text(schema, port),
                                         identity_text(port.address), identity_text(port.gateway),
                                         identity_text(port.dst_mac), identity_text(port.src_mac),
                                         port.send));
    if (port.neighbours.empty()) continue;
    parts["neighbours"].push_back(
        fmt::format("{} {}{}", port.sw, port.pt, identity_text(port.neighbours)));
  }
  for (const Tap& tap : config.taps) parts["taps"].push_back(identity_text(schema, tap));
  for (FieldId field = 0; field < schema.fields.size(); ++field) {
    const Header header = schema.fields[field].header;
    if (is_place(header)) continue;
    parts["fields"].push_back(schema.fields[field].name + identity_text(config.scope[field]));
  }
  for (const auto& [header, value] : config.fixed) {
    parts["fixed"].push_back(fmt::format("{} {}", header_name(header), value));
  }
  for (const auto& [address, hop] : config.names) {
    parts["names"].push_back(
        fmt::format("{} {} {}", address, schema.switches.name(hop.sw), hop.pt));
  }
  std::map<std::string, std::string> identity{{"trace", config.view == View::kTtl ? "ttl" : ""}};
  for (auto& [key, lines] : parts) identity[key] = sorted_lines(std::move(lines));
  return identity;
}

bool stands_since_version_1(const Schema& schema, const Outcome& outcome) {
  const auto stands = [&](const Change& change) {
    const Header header = schema.fields[change.field].header;
    // A hop with no port is one that answered a TTL-limited probe.
    if (is_place(header)) return change.value >= 0;
    return address_bits(header) == 0 && header != Header::kL4Sport && header != Header::kL4Dport;
  };
  return std::ranges::all_of(outcome.paths, [&](const Path& path) {
    return path.end == End::kDelivered && std::ranges::all_of(path.hops, [&](const Rewrite& hop) {
             return std::ranges::all_of(hop, stands);
           });
  });
}

std::string encode_outcome(const Outcome& outcome) {
  json paths = json::array();
  for (const Path& path : outcome.paths) {
    json hops = json::array();
    for (const Rewrite& rewrite : path.hops) {
      json& hop = hops.emplace_back(json::array());
      for (const Change& change : rewrite) {
        hop.push_back({change.field, change.counts_down ? "-=" : "=", decimal(change.value)});
      }
    }
    paths.push_back({{"end", kStoredEnds.at(static_cast<std::size_t>(path.end))}, {"hops", hops}});
    if (path.reply != Reply::kNone) paths.back()["reply"] = static_cast<unsigned>(path.reply);
  }
  return json{{"balanced", outcome.balanced}, {"paths", paths}}.dump();
}

std::optional<Outcome> decode_outcome(std::string_view text, std::size_t field_count) try {
  const json stored = json::parse(text);
  Outcome outcome{{}, stored.at("balanced").get<bool>()};
  for (const json& path : stored.at("paths")) {
    outcome.paths.push_back(decode_path(path, field_count));
  }
  if (outcome.paths.empty()) return std::nullopt;
  return outcome;
} catch (const std::exception&) {
  return std::nullopt;
}

std::string encode_names(const Names& names) {
  json stored = json::object();
  for (const auto& [value, name] : names.all()) stored[name] = decimal(value);
  return stored.dump();
}

std::optional<Names> decode_names(std::string_view text) try {
  const json stored = json::parse(text);
  Names names;
  for (const auto& item : stored.items()) names.bind(stored_value(item.value()), item.key());
  return names;
} catch (const std::exception&) {
  return std::nullopt;
}

}  // namespace nkprobe
