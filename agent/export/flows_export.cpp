// A model as OpenFlow flows in one table.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>

#include "agent/export/export.hpp"
#include "agent/export/text.hpp"
#include "agent/model/blocks.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/model/marks.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostFlows = 1'000'000;
constexpr int kTopPriority = 65535;
constexpr Value kLastOpenFlowPort = 0xfeff;

[[noreturn]] void beyond_openflow(const std::string& why) {
  throw UserError("this model cannot be written as flows: " + why);
}

std::string openflow_name(Header header, Value protocol) {
  const std::string transport = protocol == 6 ? "tcp" : "udp";
  static const std::map<Header, std::string> kNames{
      {Header::kIpDst, "ip_dst"},       {Header::kIpSrc, "ip_src"},
      {Header::kIpv6Dst, "ipv6_dst"},   {Header::kIpv6Src, "ipv6_src"},
      {Header::kEthDst, "eth_dst"},     {Header::kEthSrc, "eth_src"},
      {Header::kPort, "in_port"},       {Header::kIpDscp, "ip_dscp"},
      {Header::kIpTtl, "nw_ttl"},       {Header::kTcpFlags, "tcp_flags"},
      {Header::kIcmpType, "icmp_type"}, {Header::kIpProto, "nw_proto"}};
  if (header == Header::kL4Dport) return transport + "_dst";
  return header == Header::kL4Sport ? transport + "_src" : kNames.at(header);
}

class FlowWriter {
 public:
  FlowWriter(const Model& model, const std::vector<RuleTable>& tables, const RuleTable& table)
      : schema_(model.schema),
        tables_(tables),
        table_(table),
        switch_(schema_.field_named("sw")),
        port_(schema_.field_named("pt")),
        ipv6_(schema_.find(Header::kIpv6Dst) || schema_.find(Header::kIpv6Src)) {
    for (FieldId field = 0; field < schema_.fields.size(); ++field) {
      domains_.push_back(values_in(*model.spps, table.actions.packets, field));
    }
  }

  // Prefixes of one length cannot overlap, so they share a priority.
  std::string write() {
    std::vector<Rule> rules = table_.filters;
    rules.insert(rules.end(), table_.routes.begin(), table_.routes.end());
    const auto is_route = [&](const Rule& rule) {
      return rule.match.empty() || (rule.match.size() == 1 && rule.match[0].field == switch_ + 1 &&
                                    has_prefixes(schema_.fields[switch_ + 1].header) &&
                                    &rule >= &rules[table_.filters.size()]);
    };
    std::size_t special = rules.size();
    while (special > 0 && is_route(rules[special - 1])) --special;
    std::map<Value, std::pair<Value, int>> nested;  // By start: the end and the priority.
    for (std::size_t i = rules.size(); i-- > 0;) {
      int depth = 0;
      if (i < special) {
        depth = 200 + static_cast<int>(special - i);
      } else if (!rules[i].match.empty()) {
        depth = lay_over(nested,
                         {rules[i].match[0].values.lowest(), rules[i].match[0].values.highest()});
      }
      if (2 * depth >= kTopPriority) beyond_openflow("it needs more than 65,535 priorities");
      add_rule(rules[i], 2 * depth);
    }
    std::ranges::reverse(flows_);
    return fmt::format("{}\n", fmt::join(flows_, "\n"));
  }

 private:
  // One more than the depth of anything that the range overlaps.
  static int lay_over(std::map<Value, std::pair<Value, int>>& laid, Range range) {
    int depth = 1;
    auto at = laid.upper_bound(range.lo);
    if (at != laid.begin() && std::prev(at)->second.first >= range.lo) --at;
    std::vector<std::pair<Value, std::pair<Value, int>>> rests;
    for (; at != laid.end() && at->first <= range.hi; at = laid.erase(at)) {
      const auto [hi, below] = at->second;
      depth = std::max(depth, below + 1);
      if (at->first < range.lo) rests.push_back({at->first, {range.lo - 1, below}});
      if (hi > range.hi) rests.push_back({range.hi + 1, {hi, below}});
    }
    laid.insert(rests.begin(), rests.end());
    laid[range.lo] = {range.hi, depth};
    return depth;
  }

  std::string port_number(Value port) const {
    std::string name = schema_.format(port_, port);
    if (name != decimal(port) || port < 1 || port > kLastOpenFlowPort) {
      beyond_openflow(fmt::format("the port {} is no OpenFlow port number", quote(name)));
    }
    return name;
  }

  // A tap shows where a link ends. Where it starts shows only in traffic the other way.
  Value egress(const Output& output) const {
    const std::optional<Value> next = new_value(output.changes, switch_);
    if (output.kind == Output::Kind::kExit) {
      if (next && next == schema_.switches.find(kDestination)) {
        beyond_openflow("it delivers packets to `destination`, which is no port");
      }
      if (next != table_.actions.sw) {
        beyond_openflow("it joins switches whose links it does not see");
      }
      return new_value(output.changes, port_).value_or(kUnknownPort);
    }
    std::set<Value> ports;
    for (const RuleTable& other : tables_) {
      if (other.actions.sw != next) continue;
      for (const auto& [action, packets] : other.actions.regions) {
        for (const Output& back : action.outputs) {
          if (back.kind == Output::Kind::kHop &&
              new_value(back.changes, switch_) == table_.actions.sw) {
            ports.insert(new_value(back.changes, port_).value_or(kUnknownPort));
          }
        }
      }
    }
    if (ports.size() != 1) {
      beyond_openflow(fmt::format("it does not show which port leads to {}",
                                  quote(schema_.format(switch_, next.value_or(kUnknownSwitch)))));
    }
    return *ports.begin();
  }

  std::string change_text(const Change& change, Value protocol) const {
    const Header header = schema_.fields[change.field].header;
    if (change.counts_down) {
      return fmt::to_string(fmt::join(
          std::vector<std::string>(static_cast<std::size_t>(change.value), "dec_ttl"), ","));
    }
    if (header == Header::kVlanId) {
      return change.value == kUntagged ? "strip_vlan" : "mod_vlan_vid:" + decimal(change.value);
    }
    if (header == Header::kIpProto || header == Header::kTcpFlags) {
      beyond_openflow(fmt::format("OpenFlow cannot change {}", header_name(header)));
    }
    if (change.value == kAnyValue) {
      beyond_openflow(fmt::format("the target chooses the value of {}", header_name(header)));
    }
    if (copied_header(change.value))
      return fmt::format("pop:{}[]", openflow_name(header, protocol));
    return fmt::format("set_field:{}->{}",
                       is_symbol(change.value) ? symbol_text(header, change.value)
                                               : format_value(header, change.value),
                       openflow_name(header, protocol));
  }

  // Copied fields go onto the stack before anything changes, so that two can be swapped.
  std::string changes_text(const Rewrite& changes, Value protocol) const {
    std::string text;
    for (const Change& change : changes) {
      if (change.field == switch_ || change.field == port_ ||
          lacks_field(schema_.fields[change.field].header, protocol)) {
        continue;
      }
      if (const std::optional<Header> source = copied_header(change.value)) {
        text.insert(0, fmt::format("push:{}[],", openflow_name(*source, protocol)));
      }
      text += change_text(change, protocol) + ",";
    }
    return text;
  }

  std::string actions_text(const Action& action, Value protocol, std::optional<Value> in) const {
    if (action.balanced) beyond_openflow("it balances packets over several paths");
    std::vector<std::string> copies;
    bool last_changes = false;
    for (const Output& output : action.outputs) {
      if (output.kind == Output::Kind::kUnknown) {
        beyond_openflow("it does not know what becomes of some packets");
      }
      if (output.kind != Output::Kind::kExit && output.kind != Output::Kind::kHop) continue;
      if (last_changes) copies.back() = "clone(" + copies.back() + ")";
      std::string& text = copies.emplace_back(changes_text(output.changes, protocol));
      last_changes = !text.empty();
      text += egress(output) == in ? "in_port" : "output:" + port_number(egress(output));
    }
    return copies.empty() ? "drop" : fmt::to_string(fmt::join(copies, ","));
  }

  // The alternatives that make up one condition.
  std::vector<std::string> condition_texts(const Condition& condition, Value protocol) const {
    const Header header = schema_.fields[condition.field].header;
    const bool ports = header == Header::kL4Dport || header == Header::kL4Sport;
    const int bits = ports ? 16 : header == Header::kVlanId ? 12 : address_bits(header);
    const ValueSet values =
        condition.values & (bits > 16 ? ValueSet(header_range(header)) : domains_[condition.field]);
    std::vector<std::string> texts;
    for (const Range& range : values.ranges()) {
      for (const Range& block : aligned_blocks(range, bits)) {
        const Value mask = header_range(header).hi & ~(block.hi ^ block.lo);
        if (header == Header::kVlanId) {
          texts.push_back(block.lo == kUntagged ? "dl_vlan=0xffff"
                                                : fmt::format("vlan_tci={:#x}/{:#x}",
                                                              block.lo | 0x1000, mask | 0x1000));
          continue;
        }
        std::string text = header == Header::kPort ? port_number(block.lo) : decimal(block.lo);
        if (bits > 16) text = format_value(header, block.lo);
        if (block.lo != block.hi) {
          text = has_prefixes(header)
                     ? format_values(header, ValueSet(block))[0]
                     : fmt::format("{}/{}", text,
                                   ports ? fmt::format("{:#x}", mask) : format_value(header, mask));
        }
        texts.push_back(openflow_name(header, protocol) + "=" + text);
      }
    }
    return texts;
  }

  // OpenFlow matches or sets a transport field only for one protocol at a time. Empty for any.
  std::vector<Value> protocols_of(const Rule& rule) const {
    std::set<FieldId> fields;
    for (const Condition& condition : rule.match) fields.insert(condition.field);
    for (const Output& output : rule.action.outputs) {
      for (const Change& change : output.changes) fields.insert(change.field);
    }
    const std::optional<FieldId> modelled = schema_.find(Header::kIpProto);
    ValueSet protocols = modelled ? domains_[*modelled] : ValueSet{};
    for (const Condition& condition : rule.match) {
      if (condition.field == modelled) protocols = protocols & condition.values;
    }
    bool needed = modelled && fields.contains(*modelled);
    for (const FieldId field : fields) {
      const Header header = schema_.fields[field].header;
      needed = needed || lacks_field(header, 0);
      for (const Value protocol : {6, 17, ipv6_ ? 58 : 1}) {
        if (!modelled && lacks_field(header, 0) && !lacks_field(header, protocol)) {
          protocols = protocols | ValueSet::of(protocol);
        }
      }
    }
    std::vector<Value> each;
    for (const Range& range : protocols.ranges()) {
      for (Value value = range.lo; needed && value <= range.hi; ++value) each.push_back(value);
    }
    return each;
  }

  void add_rule(const Rule& rule, int priority) {
    const std::vector<Value> protocols = protocols_of(rule);
    if (protocols.empty()) add_flows(rule, priority, std::nullopt);
    for (const Value protocol : protocols) add_flows(rule, priority, protocol);
  }

  void add_flows(const Rule& rule, int priority, std::optional<Value> protocol) {
    std::vector<std::string> matches{ipv6_ ? "ipv6" : "ip"};
    if (protocol) matches[0] += ",nw_proto=" + decimal(*protocol);
    std::optional<Condition> arrival;
    for (const Condition& condition : rule.match) {
      const Header header = schema_.fields[condition.field].header;
      if (header == Header::kPort) arrival = condition;
      if (header == Header::kIpProto || header == Header::kPort || header == Header::kFlow)
        continue;
      if (lacks_field(header, protocol.value_or(0))) {
        if (!condition.values.contains(domains_[condition.field].lowest())) return;
        continue;
      }
      matches = crossed(matches, condition_texts(condition, protocol.value_or(0)));
    }
    const auto emit = [&](const std::vector<std::string>& own, int rank, std::optional<Value> in) {
      const std::string actions = actions_text(rule.action, protocol.value_or(0), in);
      for (const std::string& match : own) {
        flows_.push_back(fmt::format("priority={},{},actions={}", rank, match, actions));
      }
    };
    emit(arrival ? crossed(matches, condition_texts(*arrival, 0)) : matches, priority, {});
    // OpenFlow sends a packet back out of its arrival port only if it is told to by name.
    for (const Output& output : rule.action.outputs) {
      if (output.kind != Output::Kind::kExit && output.kind != Output::Kind::kHop) continue;
      const Value port = egress(output);
      if ((table_.split_horizon && output.kind == Output::Kind::kExit) ||
          !(arrival ? arrival->values : domains_[port_]).contains(port)) {
        continue;
      }
      emit(crossed(matches, {"in_port=" + port_number(port)}), priority + 1, port);
    }
  }

  std::vector<std::string> crossed(const std::vector<std::string>& matches,
                                   const std::vector<std::string>& conditions) const {
    if (flows_.size() + matches.size() * conditions.size() > kMostFlows) {
      beyond_openflow("it needs more than a million flows");
    }
    std::vector<std::string> result;
    for (const std::string& match : matches) {
      for (const std::string& condition : conditions) {
        result.push_back(fmt::format("{},{}", match, condition));
      }
    }
    return result;
  }

  const Schema& schema_;
  const std::vector<RuleTable>& tables_;
  const RuleTable& table_;
  FieldId switch_;
  FieldId port_;
  bool ipv6_;
  std::vector<ValueSet> domains_;
  std::vector<std::string> flows_;
};

// What flows can say of a model. Adds a comment for each thing that is left out.
Model stateless_part(Model model, std::string& comments) {
  if (model.view != View::kBox && !symbols_in(model).empty()) {
    beyond_openflow("its hops rewrite fields to values that are no constants");
  }
  if (const std::optional<FieldId> flow = model.schema.find(Header::kFlow)) {
    model.scope = model.spps->intersect(model.scope, model.spps->test(*flow, kFirstPacket));
    if (model.scope == kDrop) beyond_openflow("it speaks only of round trips");
    comments += "# Flows cannot express round trips; these are for first packets.\n";
  }
  if (!has_replies(model)) return model;
  comments += "# Flows cannot send a reply, so they drop the packets that the model rejects.\n";
  return without_replies(std::move(model));
}

}  // namespace

std::string flows_text(const Model& whole, const std::optional<std::string>& switch_name) {
  if (whole.view == View::kExpression) beyond_openflow("it is not of a live network");
  if (whole.view == View::kTtl) beyond_openflow("TTL probing does not show the hops' ports");
  std::string comments;
  const Model model = stateless_part(whole, comments);
  const std::vector<RuleTable> tables = rule_tables(model, Filters::kOnlyDrop);
  const FieldId field = model.schema.field_named("sw");
  const auto table = std::ranges::find_if(tables, [&](const RuleTable& it) {
    return it.actions.sw &&
           (!switch_name || it.actions.sw == model.schema.parse(field, *switch_name));
  });
  if (table == tables.end()) beyond_openflow("no packet in its scope reaches that switch");
  if (!switch_name && tables.front().actions.sw != tables.back().actions.sw) {
    throw UserError("the model has several switches; pick one with --switch");
  }
  if (!table->actions.only_table) beyond_openflow("what it does depends on a packet's history");
  return fmt::format(
      "# Status: {}. The flows say nothing true of packets outside this scope:\n# {}\n{}{}",
      status_name(model.status), fmt::join(scope_lines(model), "\n# "), comments,
      FlowWriter(model, tables, *table).write());
}

}  // namespace nkprobe
