#include "agent/analysis/policy.hpp"

#include <arpa/inet.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "agent/config/sections.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostHintPackets = 256;  // For one check.

class CheckReader {
 public:
  CheckReader(const Schema& schema, View view) : view_(view), check_{.schema = schema} {}

  PolicyCheck read(const YamlNode& node, std::size_t number) {
    const std::vector<std::string> demands{"expect",    "at",       "via",     "avoid",
                                           "unchanged", "max_hops", "no_loops"};
    std::vector<std::string> keys{"name", "from", "match"};
    keys.insert(keys.end(), demands.begin(), demands.end());
    node.allow_keys(keys);
    check_.where = node.where();
    check_.name = node.find("name") ? node.at("name").text() : fmt::format("check {}", number);
    if (const auto from = node.find("from")) check_.from = places(*from);
    if (const auto match = node.find("match")) check_.match = conditions(*match);
    if (const auto expect = node.find("expect")) {
      check_.expect =
          expect->choice({"delivered", "dropped"}) == 0 ? End::kDelivered : End::kDropped;
    }
    if (const auto at = node.find("at")) check_.at = places(*at);
    if (const auto via = node.find("via")) check_.via = switches(*via);
    if (const auto avoid = node.find("avoid")) check_.avoid = switches(*avoid);
    if (const auto unchanged = node.find("unchanged")) read_unchanged(*unchanged);
    if (const auto most = node.find("max_hops")) {
      check_.max_hops = static_cast<int>(most->integer(1, 255));
    }
    if (const auto no_loops = node.find("no_loops")) check_.no_loops = no_loops->boolean();
    if (std::ranges::none_of(demands,
                             [&](const auto& key) { return node.find(key).has_value(); })) {
      node.fail(quote(check_.name) + " demands nothing" + suggestion("", demands));
    }
    return std::move(check_);
  }

 private:
  static std::vector<YamlNode> some(const YamlNode& node) {
    if (node.items().empty()) node.fail("this needs a value, or a list of them");
    return node.items();
  }

  // Nothing for a field of the wire that the schema lacks.
  std::optional<FieldId> field_of(const YamlNode& key, std::vector<Header>& unmodelled) const {
    const std::optional<Header> header = find_header(key.text());
    if (header && !check_.schema.find(key.text())) {
      unmodelled.push_back(*header);
      return std::nullopt;
    }
    if (!header && view_ != View::kExpression && key.text() != "switch" && key.text() != "port") {
      header_of_key(key);  // Suggests among all fields, not only the modelled ones.
    }
    return key.located([&] { return check_.schema.field_named(key.text()); });
  }

  ValueSet values_of(FieldId field, const YamlNode& node) const {
    ValueSet values;
    for (const YamlNode& item : some(node)) {
      if (item.is_list()) {
        values = values | values_of(field, item);
        continue;
      }
      const std::string& text = item.text();
      values = values | item.located([&] { return check_.schema.parse_set(field, text); });
    }
    return values;
  }

  Match conditions(const YamlNode& node) {
    Match match;
    for (const auto& [key, value] : node.entries()) {
      if (const std::optional<FieldId> field = field_of(key, check_.unmodelled_match)) {
        match.push_back({*field, values_of(*field, value)});
      } else {
        const Header header = check_.unmodelled_match.back();
        const ValueSet values = values_of_node(header, value);
        // A model without `flow` is one of first packets.
        if (header == Header::kFlow && values == ValueSet::of(kFirstPacket)) {
          check_.unmodelled_match.pop_back();
        }
      }
    }
    std::ranges::sort(match, {}, &Condition::field);
    return match;
  }

  std::vector<Match> places(const YamlNode& node) {
    std::vector<Match> all;
    for (const YamlNode& place : some(node)) {
      if (place.is_scalar()) {
        const FieldId sw = switch_field(place);
        all.push_back({{sw, values_of(sw, place)}});
        continue;
      }
      place.allow_keys({"sw", "pt"});
      all.push_back(conditions(place));
    }
    return all;
  }

  FieldId switch_field(const YamlNode& node) const {
    return node.located([&] { return check_.schema.field_named("sw"); });
  }

  // A box hides its switches, and a router's address is its name even if it never answered. Any
  // other name that the model lacks is a slip, which must not pass as a switch that is avoided.
  std::vector<Value> switches(const YamlNode& node) {
    std::vector<Value> values;
    for (const YamlNode& item : some(node)) {
      const std::string& name = item.text();
      if (view_ == View::kBox || (view_ == View::kTtl && is_address_name(name))) {
        check_.schema.switches.add(name);
      }
      const FieldId field = switch_field(item);
      values.push_back(item.located([&] { return check_.schema.parse(field, name); }));
    }
    return values;
  }

  void read_unchanged(const YamlNode& node) {
    for (const YamlNode& item : some(node)) {
      if (const std::optional<FieldId> field = field_of(item, check_.unmodelled_unchanged)) {
        check_.unchanged.push_back(*field);
      }
    }
  }

  View view_;
  PolicyCheck check_;
};

}  // namespace

bool is_about_paths(const PolicyCheck& check) {
  return !check.via.empty() || !check.avoid.empty() || !check.at.empty() || check.max_hops;
}

Spp packets_of(const PolicyCheck& check, const Model& model) {
  SppManager& spps = *model.spps;
  Spp from = check.from.empty() ? kSkip : kDrop;
  for (const Match& place : check.from) from = spps.unite(from, match_test(spps, place));
  return spps.intersect(model.scope, spps.intersect(from, match_test(spps, check.match)));
}

bool is_address_name(const std::string& name) {
  std::array<unsigned char, 16> bytes{};
  return inet_pton(AF_INET, name.c_str(), bytes.data()) == 1 ||
         inet_pton(AF_INET6, name.c_str(), bytes.data()) == 1;
}

Policy parse_policy(const YamlNode& file, const Schema& schema, View view) {
  if (file.is_null()) file.fail("the policy is empty; it needs 'checks'");
  file.require_version(1, "policies");
  if (file.find("ports") && !file.find("checks")) {
    file.fail("this file has 'ports', so it is a config; a policy needs 'checks'");
  }
  file.allow_keys({"version", "checks"});
  Policy policy;
  for (const YamlNode& node : file.at("checks").items()) {
    policy.push_back(CheckReader(schema, view).read(node, policy.size() + 1));
  }
  if (policy.empty()) file.at("checks").fail("'checks' needs a check, as in '- {no_loops: true}'");
  return policy;
}

void add_policy_hints(const Policy& policy, Config& config) {
  for (const PolicyCheck& check : policy) {
    std::vector<std::map<FieldId, Value>> packets{{}};
    for (const auto& [field, wanted] : check.match) {
      const Header header = config.schema.fields[field].header;
      const ValueSet values = wanted & config.scope[field];
      if (is_place(header)) continue;
      std::vector<Range>& hints = config.hints[field];
      hints.insert(hints.end(), values.ranges().begin(), values.ranges().end());
      std::ranges::sort(hints);
      hints.erase(std::unique(hints.begin(), hints.end()), hints.end());
      std::vector<std::map<FieldId, Value>> longer;
      for (const Range& range : values.ranges()) {
        for (std::size_t i = 0; i < packets.size() && longer.size() < kMostHintPackets; ++i) {
          longer.emplace_back(packets[i])[field] = range.lo;
        }
      }
      packets = std::move(longer);
    }
    std::ranges::copy_if(packets, std::back_inserter(config.hint_packets),
                         [](const auto& packet) { return !packet.empty(); });
  }
}

}  // namespace nkprobe
