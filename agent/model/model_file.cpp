#include "agent/model/model_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "agent/model/coverage_text.hpp"
#include "agent/model/json.hpp"
#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::string_view kModelFormat = "nkprobe-model";
constexpr std::size_t kMaxModelBytes = 1024 * kMebibyte;
constexpr std::size_t kMaxModelFields = 1024;
constexpr std::size_t kMaxModelNesting = 16;

// Values that a double cannot hold are strings, so that any JSON reader keeps them.
Json stored_value(Header header, Value value) {
  constexpr Value kLargestExact = Value{1} << 53U;
  if (address_bits(header) == 128) return format_value(header, value);
  if (value < -kLargestExact || value > kLargestExact) return decimal(value);
  return static_cast<std::int64_t>(value);
}

// FNV-1a over the parts in which one wrong digit would still make a valid model.
std::string checksum_of(const Json& file) {
  std::uint64_t hash = 0xCBF29CE484222325;
  for (const char* key : {"fields", "switches", "ports", "scope", "balanced", "states", "nodes"}) {
    for (const char c : json_text(file.at(key))) {
      hash = (hash ^ static_cast<unsigned char>(c)) * 0x100000001B3;
    }
  }
  return fmt::format("{:016x}", hash);
}

// Numbers nodes in the order of a depth-first walk, children first.
class NodeWriter {
 public:
  explicit NodeWriter(const Model& model) : model_(model) {}
  Json take() { return std::move(nodes_); }

  std::size_t index(Spp spp) {
    if (const auto known = indexes_.find(spp); known != indexes_.end()) return known->second;
    const FieldId field = model_.spps->field(spp);
    const Header header = model_.schema.fields.at(field).header;
    Json node = Json::array({field});
    for (const Run& run : model_.spps->runs(spp)) {
      Json stored = Json::array();
      stored.push_back(run.lo == kMinValue ? Json() : stored_value(header, run.lo));
      stored.push_back(index(run.keep));
      for (const Assignment& assignment : run.assignments) {
        stored.push_back(stored_value(header, assignment.value));
        stored.push_back(index(assignment.child));
      }
      node.push_back(std::move(stored));
    }
    nodes_.push_back(std::move(node));
    return indexes_.emplace(spp, indexes_.size()).first->second;
  }

 private:
  const Model& model_;
  absl::flat_hash_map<Spp, std::size_t> indexes_{{kDrop, 0}, {kSkip, 1}};
  Json nodes_ = Json::array();
};

Json stored_names(const Names& names) {
  Json list = Json::array();
  for (const auto& [value, name] : names.all()) {
    list.push_back(Json::array({stored_value(Header::kOther, value), name}));
  }
  return list;
}

void insist(bool holds, const char* fault) {
  if (!holds) throw UserError(fault);
}

const Json::array_t& array_in(const Json& json) { return json.get_ref<const Json::array_t&>(); }

std::size_t index_below(const Json& json, std::size_t end, const char* fault) {
  insist(json.is_number_unsigned() && json.get<std::uint64_t>() < end, fault);
  return json.get<std::size_t>();
}

Value loaded_value(Header header, const Json& json) {
  if (json.is_string()) {
    return parse_value(address_bits(header) == 128 ? header : Header::kOther,
                       json.get_ref<const std::string&>());
  }
  insist(json.is_number_integer(), "a value is not a whole number");
  return json.get<std::int64_t>();
}

Names loaded_names(const Json& list) {
  Names names;
  for (const Json& pair : array_in(list)) {
    names.bind(loaded_value(Header::kOther, pair.at(0)), pair.at(1).get<std::string>());
  }
  return names;
}

Schema loaded_schema(const Json& file, View view) {
  Schema schema;
  std::set<std::string> seen;
  for (const Json& pair : array_in(file.at("fields"))) {
    const auto name = pair.at(0).get<std::string>();
    const std::optional<Header> header =
        pair.at(1).is_null() ? Header::kOther : find_header(pair.at(1).get<std::string>());
    insist(header.has_value(), "a field is of an unknown kind");
    insist(seen.insert(name).second, "a field is listed twice");
    insist(seen.size() <= kMaxModelFields, "there are too many fields");
    schema.fields.push_back({name, header.value_or(Header::kOther)});
  }
  schema.switches = loaded_names(file.at("switches"));
  schema.ports = loaded_names(file.at("ports"));
  schema.plain_numbers = view == View::kExpression;
  insist(schema.plain_numbers || (schema.find(Header::kSwitch) && schema.find(Header::kPort)),
         "the fields lack sw or pt");
  return schema;
}

class NodeReader {
 public:
  NodeReader(const Json& nodes, Model& model) : model_(model) {
    for (const Json& node : array_in(nodes)) read(array_in(node));
  }

  Spp at(const Json& index) const {
    return spps_[index_below(index, spps_.size(), "a node refers to one that is not before it")];
  }

  Spp test_at(const Json& index) const {
    insist(model_.spps->is_test(at(index)), "a set of packets rewrites a field");
    return at(index);
  }

 private:
  Spp child(const Json& index, FieldId field) const {
    insist(model_.spps->field(at(index)) > field, "nodes test fields out of order");
    return at(index);
  }

  void read(const Json::array_t& node) {
    insist(node.size() > 1, "a node is empty");
    const auto field = static_cast<FieldId>(
        index_below(node[0], model_.schema.fields.size(), "a node tests an unknown field"));
    const Header header = model_.schema.fields[field].header;
    std::vector<Run> runs;
    for (std::size_t i = 1; i < node.size(); ++i) {
      const Json::array_t& stored = array_in(node[i]);
      insist(!stored.empty() && stored.size() % 2 == 0, "a run has half a pair");
      Run run{stored[0].is_null() ? kMinValue : loaded_value(header, stored[0]),
              child(stored[1], field)};
      insist(runs.empty() || runs.back().lo < run.lo, "runs are out of order");
      for (std::size_t j = 2; j < stored.size(); j += 2) {
        run.assignments.push_back({loaded_value(header, stored[j]), child(stored[j + 1], field)});
      }
      runs.push_back(std::move(run));
    }
    spps_.push_back(model_.spps->make(field, std::move(runs)));
  }

  Model& model_;
  std::vector<Spp> spps_{kDrop, kSkip};
};

Automaton loaded_automaton(const Json::array_t& states, const NodeReader& nodes) {
  insist(!states.empty(), "there is no state");
  Automaton automaton;
  automaton.states.clear();
  for (const Json& stored : states) {
    State& state = automaton.states.emplace_back(State{nodes.at(stored.at("observation")), {}});
    for (const Json& edge : array_in(stored.at("transitions"))) {
      const std::size_t target = index_below(edge.at(0), states.size(), "a state is missing");
      state.transitions.push_back({static_cast<StateId>(target), nodes.at(edge.at(1))});
    }
  }
  return automaton;
}

template <typename Enum>
Enum loaded_choice(const Json& json, Enum last, std::string_view (*name_of)(Enum)) {
  for (int i = 0; i <= static_cast<int>(last); ++i) {
    if (json.get<std::string>() == name_of(static_cast<Enum>(i))) return static_cast<Enum>(i);
  }
  throw UserError(quote(json.get<std::string>()) + " is no known view or status");
}

Model loaded_model(const Json& file) {
  Model model;
  model.view = loaded_choice(file.at("view"), View::kExpression, view_name);
  model.status = loaded_choice(file.at("status"), Status::kIntended, status_name);
  model.reason = file.at("reason").get<std::string>();
  model.coverage = coverage_from_json(file.at("coverage"));
  model.schema = loaded_schema(file, model.view);
  if (file.contains("sources")) {
    for (const Json& source : array_in(file.at("sources"))) {
      model.sources.push_back(
          {source.at("name").get<std::string>(), source.at("text").get<std::string>()});
    }
    model.access_list = file.at("access_list").get<std::string>();
  }
  const NodeReader nodes(file.at("nodes"), model);
  model.scope = nodes.test_at(file.at("scope"));
  model.balanced = nodes.test_at(file.at("balanced"));
  model.automaton = loaded_automaton(array_in(file.at("states")), nodes);
  insist(!file.contains("checksum") || file.at("checksum") == checksum_of(file),
         "its checksum does not match");
  return model;
}

// Copying and printing a JSON tree recurse, so depth is checked before one is built.
bool nests_too_deep(std::string_view text) {
  std::size_t depth = 0;
  bool in_string = false;
  for (std::size_t i = 0; i < text.size() && depth <= kMaxModelNesting; ++i) {
    const char c = text[i];
    if (c == '"') in_string = !in_string;
    if (in_string) {
      i += c == '\\' ? 1 : 0;
    } else if (c == '[' || c == '{') {
      ++depth;
    } else if ((c == ']' || c == '}') && depth > 0) {
      --depth;
    }
  }
  return depth > kMaxModelNesting;
}

Json parse_model_json(std::string_view text, const std::string& name) {
  if (nests_too_deep(text)) throw UserError(name + " is not a model: it nests too deep");
  try {
    return Json::parse(text);
  } catch (const Json::parse_error& error) {
    const std::string_view before = text.substr(0, error.byte);
    throw UserError(
        fmt::format("{}:{}: {}", name, std::count(before.begin(), before.end(), '\n') + 1,
                    error.byte > text.size()
                        ? "the model is cut off; copy it again, or learn again to rewrite it"
                        : "this is not valid JSON, so not a model from 'nkprobe learn'"));
  } catch (const Json::exception&) {
    throw UserError(name + " is damaged: a number is out of range");
  }
}

void check_model_version(const Json& file, const std::string& name) {
  const bool versioned = file.contains("version") && file.at("version").is_number();
  if (versioned && file.at("version") > kModelVersion) {
    throw UserError(fmt::format(
        "{} is a model of version {}, from a newer nkprobe; this one reads up to {}. Upgrade it",
        name, json_text(file.at("version")), kModelVersion));
  }
  if (!versioned || (file.at("version") != 1 && file.at("version") != kModelVersion) ||
      !file.contains("format") || file.at("format") != kModelFormat) {
    throw UserError(name + " is not a model; give the model.json that 'nkprobe learn' wrote");
  }
}

}  // namespace

std::string model_text(const Model& model) {
  Json file{{"format", kModelFormat},        {"version", kModelVersion},
            {"view", view_name(model.view)}, {"status", status_name(model.status)},
            {"reason", model.reason},        {"coverage", coverage_json(model)},
            {"fields", Json::array()}};
  for (const SchemaField& field : model.schema.fields) {
    const Json kind = field.header == Header::kOther ? Json() : Json(header_name(field.header));
    file["fields"].push_back(Json::array({field.name, kind}));
  }
  file["switches"] = stored_names(model.schema.switches);
  file["ports"] = stored_names(model.schema.ports);
  if (!model.sources.empty()) {
    file["access_list"] = model.access_list;
    file["sources"] = Json::array();
    for (const auto& [name, text] : model.sources) {
      file["sources"].push_back({{"name", name}, {"text", text}});
    }
  }
  NodeWriter nodes(model);
  file["scope"] = nodes.index(model.scope);
  file["balanced"] = nodes.index(model.balanced);
  Json states = Json::array();
  for (const State& state : model.automaton.states) {
    Json stored{{"observation", nodes.index(state.observation)}, {"transitions", Json::array()}};
    std::vector<Transition> edges = state.transitions;
    std::sort(edges.begin(), edges.end(),
              [](const Transition& a, const Transition& b) { return a.target < b.target; });
    for (const Transition& edge : edges) {
      stored["transitions"].push_back(Json::array({edge.target, nodes.index(edge.label)}));
    }
    states.push_back(std::move(stored));
  }
  file["states"] = std::move(states);
  file["checksum"] = nullptr;  // Added first, since a new key copies the values before it.
  file["nodes"] = nodes.take();
  file["checksum"] = checksum_of(file);

  std::string text;
  for (const auto& [key, value] : file.items()) {
    text += fmt::format("{}\n\"{}\": {}", text.empty() ? "{" : ",", key, json_text(value));
  }
  return text + "\n}\n";
}

Model parse_model(std::string_view text, const std::string& file_name) {
  const std::string name = printable(file_name);
  const Json file = parse_model_json(text, name);
  check_model_version(file, name);
  std::string fault;
  try {
    return loaded_model(file);
  } catch (const UserError& error) {
    fault = error.what();
  } catch (const Json::exception& error) {
    const std::string_view message = error.what();
    fault = printable(trimmed(message.substr(message.find(']') + 1)));
  }
  throw UserError(fmt::format("{} is damaged: {}. Learn again to rewrite it", name, fault));
}

Model load_model(const std::filesystem::path& file_or_folder) {
  std::filesystem::path path = file_or_folder;
  std::error_code ignored;
  if (std::filesystem::is_directory(path, ignored)) {
    path /= "model.json";
    if (!std::filesystem::exists(path, ignored)) {
      throw UserError(fmt::format("{} holds no model.json; run 'nkprobe learn' into it, to the end",
                                  printable(file_or_folder.string())));
    }
  }
  return parse_model(read_text(path, kMaxModelBytes), path.string());
}

}  // namespace nkprobe
