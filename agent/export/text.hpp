// Rules in words and in JSON. Text is safe for a terminal, but not escaped for HTML.
#pragma once

#include <string>
#include <vector>

#include "agent/export/rules.hpp"
#include "agent/model/json.hpp"

namespace nkprobe {

// "ip.dst=10.0.0.0/8 l4.dport=80,443", or "any".
std::string match_text(const Schema& schema, const Match& match);
// An object from each field to its list of prefixes, ranges and values.
Json match_json(const Schema& schema, const Match& match);
Json packet_set_json(const Schema& schema, const PacketSet& set);  // An array of those.
// One line for each of the first `most` matches, and one that counts the rest.
std::vector<std::string> packet_set_lines(const Schema& schema, const PacketSet& set,
                                          std::size_t most = 20);

// "delivered", "dropped", "rejected (tcp-reset)", "loop" or "unknown".
std::string ending_text(End end, Reply reply);

// "sw=r1 pt=1 ip.dst=10.0.0.1 -> r2:1 -> r2:3 ip.dscp=10, delivered"
std::string trace_text(const Schema& schema, const Trace& trace);

// A line for each trace, in a column that `label` opens.
std::string labelled_traces(const Schema& schema, std::string label,
                            const std::vector<Trace>& traces, bool balanced = false);

// A table ready to be laid out: its filters, then its routes.
struct TableText {
  struct Row {
    bool filter = false;
    std::string match;
    std::string action;  // "port 2", "reject (tcp-reset)", "set ip.dscp=10, to r2 port 1"
  };
  std::string title;  // "switch r1", or "switch r1, state 2"
  std::vector<Row> rows;
};
std::vector<TableText> table_texts(const Model& model, const std::vector<RuleTable>& tables);

// The rules that decide a packet that arrives at a switch, each as "match -> action".
std::vector<std::string> deciding_rules(const Model& model, const std::vector<RuleTable>& tables,
                                        const Packet& arriving);

std::vector<std::string> scope_lines(const Model& model);

// What `show` prints, in lines of at most kWidestLine. The JSON is {"scope": [...], "tables":
// [...]}.
std::string tables_text(const Model& model, const std::vector<RuleTable>& tables);
Json tables_json(const Model& model, const std::vector<RuleTable>& tables);

}  // namespace nkprobe
