#include "agent/config/config.hpp"

#include <fmt/format.h>

#include "agent/config/sections.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {
namespace {

// Probing another's network must never spill over to the whole Internet.
void require_destination(const YamlNode& root, const Config& config) {
  const Header header = config.ipv6 ? Header::kIpv6Dst : Header::kIpDst;
  const std::optional<FieldId> field = config.schema.find(header);
  const YamlNode fields = root.at("fields");
  const std::string need = fmt::format(
      "an audit or 'trace: ttl' needs a destination scope: set {} to the prefixes that you have "
      "consent to probe",
      header_name(header));
  if (!field) {
    if (!config.fixed.contains(header)) fields.fail(need);
    return;
  }
  const YamlNode node = fields.at(header_name(header));
  if (values_of_node(header, node) == ValueSet(header_range(header))) {
    node.fail(need + ", not to every address");
  }
}

}  // namespace

Config parse_config(std::string_view text, const std::filesystem::path& path, bool polite) {
  const YamlNode root = YamlNode::parse(text, path.string());
  if (root.is_null()) root.fail("the config is empty; it needs 'ports' and 'fields'");
  root.require_version(1, "configs");
  if (root.find("checks") && !root.find("ports")) {
    root.fail("this file has 'checks', so it is a policy; a config needs 'ports' and 'fields'");
  }
  root.allow_keys({"version", "ports", "taps", "fields", "fixed", "exclude", "hints", "probing",
                   "equivalence", "trace", "names", "reset", "warmup"});
  Config config;
  config.path = path;
  read_scope(root, config);
  read_wiring(root, config);
  read_hints(root, config);
  polite = polite || config.view == View::kTtl;
  if (polite) require_destination(root, config);
  for (const Port& port : config.ports) polite = polite || !port.ssh.empty() || !port.exec.empty();
  read_tuning(root, polite, config);
  return config;
}

Config load_config(const std::filesystem::path& path, bool polite) {
  return parse_config(read_text(path, kMaxYamlBytes), path, polite);
}

Spp scope_test(SppManager& spps, const Config& config) {
  const FieldId sw = config.schema.field_named("sw");
  const FieldId pt = config.schema.field_named("pt");
  std::vector<Spp> places;
  for (const Port& port : config.ports) {
    if (port.send) places.push_back(spps.intersect(spps.test(sw, port.sw), spps.test(pt, port.pt)));
  }
  Spp test = spps.unite(std::move(places));
  for (FieldId field = 0; field < config.scope.size(); ++field) {
    test = spps.intersect(test, spps.test(field, config.scope[field]));
  }
  return test;
}

Model blank_model(const Config& config) {
  Model model{.schema = config.schema, .view = config.view};
  model.scope = scope_test(*model.spps, config);
  return model;
}

}  // namespace nkprobe
