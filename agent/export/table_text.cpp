// The part of text.hpp that is about rule tables.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <set>
#include <utility>

#include "agent/export/text.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/symbols.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kWidestMatchColumn = 60;
constexpr std::size_t kContinuedRuleIndent = 12;

std::string change_text(const Schema& schema, FieldId field, Value value) {
  const std::string text = printable(schema.fields[field].name + "=" + schema.format(field, value));
  if (schema.plain_numbers || !is_symbol(value) || value == kAnyValue) return "set " + text;
  const std::string& name = schema.fields[field].name;
  return copied_header(value) ? fmt::format("set {} as sent", text)
                              : fmt::format("map {} into {}", name, schema.format(field, value));
}

// The switches that have more than one table.
using Stateful = std::set<std::optional<Value>>;

std::string output_text(const Schema& schema, const RuleTable& table, const Output& output,
                        const Stateful& stateful) {
  if (output.reply != Reply::kNone) return fmt::format("reject ({})", reply_name(output.reply));
  if (output.kind == Output::Kind::kDrop) return "drop";
  if (output.kind == Output::Kind::kUnknown) return "unknown";
  if (output == pass_action().outputs[0]) return "pass";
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
      steps.push_back(change_text(schema, change.field, change.value));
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

std::string dependence_text(const Coverage& coverage) {
  std::vector<std::string> held;
  for (const std::string& header : coverage.depends_on) {
    const auto value = coverage.assumed.find(header);
    held.push_back(value == coverage.assumed.end() ? header : header + "=" + value->second);
  }
  return fmt::format("for {}: other values were seen to change what happens.",
                     fmt::join(held, " "));
}

Json output_json(const Schema& schema, const Output& output) {
  constexpr std::array kKinds{"exit", "hop", "drop", "loop", "route", "unknown"};
  Json json{{"kind", kKinds.at(static_cast<std::size_t>(output.kind))}};
  Packet values(schema.fields.size());
  for (const Change& change : output.changes) values[change.field] = change.value;
  const Json spelt = packet_json(schema, values);
  for (const Change& change : output.changes) {
    const std::string& name = schema.fields[change.field].name;
    json[change.counts_down ? "decrement" : "set"][name] = spelt[name];
  }
  if (output.kind == Output::Kind::kHop) json["state"] = output.state;
  if (output.reply != Reply::kNone) json["reply"] = reply_name(output.reply);
  return json;
}

}  // namespace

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

std::vector<std::string> deciding_rules(const Model& model, const std::vector<RuleTable>& tables,
                                        const Packet& arriving) {
  const auto table = std::ranges::find_if(tables, [&](const RuleTable& it) {
    return (!it.actions.sw || it.actions.sw == arriving[model.schema.field_named("sw")]) &&
           model.spps->holds(it.actions.packets, arriving);
  });
  std::vector<std::string> texts;
  if (table == tables.end()) return texts;
  for (const Rule* rule : deciding_rules(*table, arriving)) {
    texts.push_back(match_text(model.schema, rule->match) + " -> " +
                    action_text(model.schema, *table, rule->action, {}));
  }
  return texts;
}

std::string tables_text(const Model& model, const std::vector<RuleTable>& tables) {
  constexpr std::size_t kLabelWidth = 8;
  std::string text;
  const auto add_heading = [&](std::string_view label, const std::string& rest) {
    text += wrapped(fmt::format("{:<{}}{}", label, kLabelWidth, printable(rest)), kLabelWidth);
  };
  add_heading("Status", fmt::format("{}. {}", status_name(model.status), verdict_sentence(model)));
  std::string_view label = "Scope";
  for (const std::string& line : scope_lines(model)) add_heading(std::exchange(label, ""), line);
  if (!model.coverage.depends_on.empty()) add_heading("Only", dependence_text(model.coverage));
  for (const TableText& table : table_texts(model, tables)) {
    text += "\n" + wrapped(table.title, kLabelWidth);
    std::size_t width = 0;
    for (const TableText::Row& row : table.rows) {
      if (row.match.size() <= kWidestMatchColumn) width = std::max(width, row.match.size());
    }
    for (const TableText::Row& row : table.rows) {
      text += wrapped(fmt::format("  {:<6}  {:<{}}  {}", row.filter ? "filter" : "route", row.match,
                                  width, row.action),
                      kContinuedRuleIndent);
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
          {"assumed", model.coverage.assumed},
          {"depends_on", model.coverage.depends_on},
          {"tables", std::move(list)}};
}

}  // namespace nkprobe
