// What a network has agreed to do, as its policy file says it.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/model/match.hpp"
#include "agent/text/yaml.hpp"

namespace nkprobe {

struct PolicyCheck {
  std::string name;
  std::string where;        // "policy.yaml:12"
  std::vector<Match> from;  // Any one of these places; empty for every port.
  Match match;
  std::optional<End> expect;
  std::vector<Match> at;  // Any one of these.
  std::vector<Value> via;
  std::vector<Value> avoid;
  std::vector<FieldId> unchanged;
  std::optional<int> max_hops;
  bool no_loops = false;
  Schema schema;  // The one it was read with, and any further switches that it names.
  std::vector<Header> unmodelled_match;      // Fields in `match` that the schema lacks.
  std::vector<Header> unmodelled_unchanged;  // Likewise in `unchanged`.
};

using Policy = std::vector<PolicyCheck>;

// Reads the file's tree with the fields and names of a model or a config. Throws UserError with
// the line and the nearest valid spelling.
Policy parse_policy(const YamlNode& file, const Schema& schema, View view);

// Whether it could hold on one of several balanced paths that all deliver, and not on another.
bool is_about_paths(const PolicyCheck& check);

// The test for the packets in the model's scope that the check is about.
Spp packets_of(const PolicyCheck& check, const Model& model);

// Whether a switch's name is only the address that it answered from.
bool is_address_name(const std::string& name);

// Makes learning try the values that the policy speaks of.
void add_policy_hints(const Policy& policy, Config& config);

}  // namespace nkprobe
