#include "agent/export/text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "agent/model/coverage_text.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kWidestMatchColumn = 60;

Match places_first(const Schema& schema, Match match) {
  std::stable_partition(match.begin(), match.end(),
                        [&](const auto& it) { return is_place(schema.fields[it.field].header); });
  return match;
}

std::string assignment_text(const Schema& schema, FieldId field, Value value) {
  return printable(schema.fields[field].name + "=" + schema.format(field, value));
}

// The switches that have more than one table.
using Stateful = std::set<std::optional<Value>>;

std::string output_text(const Schema& schema, const RuleTable& table, const Output& output,
                        const Stateful& stateful) {
  if (output.kind == Output::Kind::kDrop) return "drop";
  if (output.kind == Output::Kind::kLoop) return "loops";
  std::vector<std::string> steps;
  std::vector<std::string> place;
  std::optional<Value> sw = table.actions.sw;
  if (output.kind == Output::Kind::kHop) place.emplace_back("to");
  for (const Change& change : output.changes) {
    const SchemaField& field = schema.fields[change.field];
    const std::string value = printable(schema.format(change.field, change.value));
    if (change.counts_down) {
      steps.push_back(fmt::format("{} -{}", field.name, value));
    } else if (field.header == Header::kSwitch) {
      if (output.kind == Output::Kind::kHop || change.value != sw) place.push_back(value);
      if (table.actions.sw) sw = change.value;
    } else if (field.header != Header::kPort) {
      steps.push_back("set " + assignment_text(schema, change.field, change.value));
    } else if (schema.plain_numbers || change.value != kUnknownPort) {
      place.push_back("port " + value);
    }
  }
  if (output.kind == Output::Kind::kHop && stateful.contains(sw)) {
    place.push_back(fmt::format("state {}", output.state));
  }
  if (place.size() == 1 && output.kind == Output::Kind::kHop) place[0] = "go on";
  if (place.empty() && output.kind == Output::Kind::kExit) place.emplace_back("deliver");
  if (!place.empty()) steps.push_back(fmt::to_string(fmt::join(place, " ")));
  return fmt::to_string(fmt::join(steps, ", "));
}

std::string action_text(const Schema& schema, const RuleTable& table, const Action& action,
                        const Stateful& stateful) {
  std::string text;
  for (const Output& output : action.outputs) {
    const std::string own = output_text(schema, table, output, stateful);
    if (text.empty()) {
      text = own;
    } else if (output.kind == Output::Kind::kLoop) {
      text += " (loops)";
    } else {
      text += (action.balanced ? " or " : " and ") + own;
    }
  }
  return text;
}

Json output_json(const Schema& schema, const Output& output) {
  constexpr std::array kKinds{"exit", "hop", "drop", "loop", "route"};
  Json json{{"kind", kKinds.at(static_cast<std::size_t>(output.kind))}};
  Packet values(schema.fields.size());
  for (const Change& change : output.changes) values[change.field] = change.value;
  const Json spelt = packet_json(schema, values);
  for (const Change& change : output.changes) {
    const std::string& name = schema.fields[change.field].name;
    json[change.counts_down ? "decrement" : "set"][name] = spelt[name];
  }
  if (output.kind == Output::Kind::kHop) json["state"] = output.state;
  return json;
}

}  // namespace

std::string match_text(const Schema& schema, const Match& match) {
  std::vector<std::string> words;
  for (const auto& [field, values] : places_first(schema, match)) {
    words.push_back(fmt::format("{}={}", schema.fields[field].name,
                                fmt::join(schema.format(field, values), ",")));
  }
  return words.empty() ? "any" : printable(fmt::to_string(fmt::join(words, " ")));
}

Json match_json(const Schema& schema, const Match& match) {
  Json json = Json::object();
  for (const auto& [field, values] : places_first(schema, match)) {
    json[schema.fields[field].name] = schema.format(field, values);
  }
  return json;
}

Json packet_set_json(const Schema& schema, const PacketSet& set) {
  Json json = Json::array();
  for (const Match& match : set.matches) json.push_back(match_json(schema, match));
  return json;
}

std::vector<std::string> packet_set_lines(const Schema& schema, const PacketSet& set,
                                          std::size_t most) {
  std::vector<std::string> lines;
  for (std::size_t i = 0; i < std::min(most, set.matches.size()); ++i) {
    lines.push_back(match_text(schema, set.matches[i]));
  }
  if (set.matches.size() > most || !set.complete) {
    lines.push_back(fmt::format("and {}{} more", set.complete ? "" : "over ",
                                grouped(set.matches.size() - lines.size())));
  }
  return lines;
}

std::string trace_text(const Schema& schema, const Trace& trace) {
  std::string text = schema.format(trace.hops[0]);
  for (std::size_t i = 1; i < trace.hops.size(); ++i) {
    std::vector<std::string> place;
    std::string changes;
    for (FieldId field = 0; field < schema.fields.size(); ++field) {
      const Value value = trace.hops[i][field];
      if (!is_place(schema.fields[field].header)) {
        if (value != trace.hops[i - 1][field]) {
          changes += " " + assignment_text(schema, field, value);
        }
      } else if (schema.plain_numbers || value != kUnknownPort) {
        place.push_back(printable(schema.format(field, value)));
      }
    }
    if (place.empty() && changes.empty()) place.emplace_back("same");
    text += fmt::format(" ->{}{}{}", place.empty() ? "" : " ", fmt::join(place, ":"), changes);
  }
  return fmt::format("{}, {}", text, end_name(trace.end));
}

std::string labelled_traces(const Schema& schema, std::string label,
                            const std::vector<Trace>& traces, bool balanced) {
  std::string text;
  for (const Trace& trace : traces) {
    text += label + trace_text(schema, trace) + (balanced ? " (balanced)\n" : "\n");
    label.assign(label.size(), ' ');
  }
  return text;
}

std::vector<TableText> table_texts(const Model& model, const std::vector<RuleTable>& tables) {
  const Schema& schema = model.schema;
  Stateful stateful;
  for (const RuleTable& table : tables) {
    if (!table.actions.only_table) stateful.insert(table.actions.sw);
  }
  std::vector<TableText> texts;
  for (const RuleTable& table : tables) {
    TableText& text = texts.emplace_back(TableText{"every packet"});
    if (const std::optional<Value> sw = table.actions.sw) {
      text.title = "switch " + printable(schema.format(schema.field_named("sw"), *sw));
    }
    if (!table.actions.only_table) text.title += fmt::format(", state {}", table.actions.states[0]);
    if (table.split_horizon) text.title += " (never sends a packet back out of its arrival port)";
    for (const std::vector<Rule>* rules : {&table.filters, &table.routes}) {
      for (const Rule& rule : *rules) {
        text.rows.push_back({rules == &table.filters, match_text(schema, rule.match),
                             action_text(schema, table, rule.action, stateful)});
      }
    }
  }
  return texts;
}

std::vector<std::string> scope_lines(const Model& model) {
  if (model.scope == kDrop) return {"no packet"};
  return packet_set_lines(model.schema, packet_set(*model.spps, model.scope), 8);
}

std::string tables_text(const Model& model, const std::vector<RuleTable>& tables) {
  std::string text =
      fmt::format("Status  {}. {}\nScope   {}\n", status_name(model.status),
                  printable(verdict_sentence(model)), fmt::join(scope_lines(model), "\n        "));
  for (const TableText& table : table_texts(model, tables)) {
    text += "\n" + table.title + "\n";
    std::size_t width = 0;
    for (const TableText::Row& row : table.rows) {
      if (row.match.size() <= kWidestMatchColumn) width = std::max(width, row.match.size());
    }
    for (const TableText::Row& row : table.rows) {
      text += fmt::format("  {:<6}  {:<{}}  {}\n", row.filter ? "filter" : "route", row.match,
                          width, row.action);
    }
  }
  return text;
}

Json tables_json(const Model& model, const std::vector<RuleTable>& tables) {
  const Schema& schema = model.schema;
  const std::vector<TableText> texts = table_texts(model, tables);
  Json list = Json::array();
  for (std::size_t i = 0; i < tables.size(); ++i) {
    const RuleTable& table = tables[i];
    Json rules = Json::array();
    for (const std::vector<Rule>* own : {&table.filters, &table.routes}) {
      for (const Rule& rule : *own) {
        Json outputs = Json::array();
        for (const Output& output : rule.action.outputs) {
          outputs.push_back(output_json(schema, output));
        }
        rules.push_back({{"kind", own == &table.filters ? "filter" : "route"},
                         {"match", match_json(schema, rule.match)},
                         {"action", texts[i].rows[rules.size()].action},
                         {"outputs", std::move(outputs)},
                         {"balanced", rule.action.balanced}});
      }
    }
    const std::optional<Value> sw = table.actions.sw;
    list.push_back({{"switch", sw ? Json(schema.format(schema.field_named("sw"), *sw)) : Json()},
                    {"states", table.actions.states},
                    {"split_horizon", table.split_horizon},
                    {"rules", std::move(rules)}});
  }
  return {{"status", status_name(model.status)},
          {"scope", packet_set_json(schema, packet_set(*model.spps, model.scope))},
          {"tables", std::move(list)}};
}

}  // namespace nkprobe
