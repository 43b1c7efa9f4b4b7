#include "agent/export/pictures.hpp"

#include <absl/strings/str_replace.h>
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <set>

#include "agent/model/traces.hpp"
#include "agent/text/spelling.hpp"
#include "learner/netkat/branches.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kMostDetailedSwitches = 16;  // Beyond this, ports would hide the shape.
constexpr std::size_t kMostSpringSwitches = 150;   // Beyond this, the faster layout is used.
constexpr std::size_t kMostStatesDrawn = 60;
constexpr std::size_t kLongestLabel = 48;
constexpr std::string_view kDotStyle = R"(  bgcolor=transparent
  node [fontname=Helvetica fontsize=12 color="#3b6ea5" style="rounded,filled" fillcolor="#e3eefa"]
  edge [fontname=Helvetica fontsize=10 color="#66788a" fontcolor="#44525f" arrowsize=0.7]
)";

// Graphviz reads backslashes and entities in a label.
std::string dot_string(std::string_view text) {
  std::size_t end = 0;
  while (end < std::min(text.size(), kLongestLabel)) {
    end += std::max<std::size_t>(utf8_length(text.substr(end)), 1);
  }
  const std::string shown = printable(text.substr(0, end)) + (end < text.size() ? "..." : "");
  return '"' + absl::StrReplaceAll(shown, {{"\\", "\\\\"}, {"\"", "\\\""}, {"&", "&amp;"}}) + '"';
}

struct Shape {
  std::set<Value> switches;
  std::map<std::pair<Value, Value>, std::set<Value>> links;  // To the ports at which they arrive.
  std::set<std::pair<Value, Value>> edges;                   // A switch and a port.
};

void add_edges(const Model& model, Value sw, Shape& shape) {
  const std::optional<FieldId> port = marked_port(model);
  if (!port) return;
  SppManager& spps = *model.spps;
  const Spp here = spps.intersect(model.scope, spps.test(model.schema.field_named("sw"), sw));
  const ValueSet ports = values_in(spps, here, *port);
  for (const auto& [value, name] : model.schema.ports.all()) {
    if (ports.contains(value)) shape.edges.emplace(sw, value);
  }
}

Shape shape_of(const Model& model, const std::vector<SwitchActions>& switches) {
  Shape shape;
  for (const SwitchActions& table : switches) {
    if (!table.sw) continue;
    shape.switches.insert(*table.sw);
    add_edges(model, *table.sw, shape);
    for (const auto& [action, packets] : table.regions) {
      for (const Output& output : action.outputs) {
        const auto next = new_value(output.changes, model.schema.find(Header::kSwitch));
        if (!next) continue;
        const Value port = new_value(output.changes, marked_port(model)).value_or(kUnknownPort);
        const bool leaves = output.kind == Output::Kind::kExit;
        shape.switches.insert(*next);
        if (leaves && port != kUnknownPort) shape.edges.emplace(*next, port);
        if (next != table.sw) shape.links[{*table.sw, *next}].insert(leaves ? kUnknownPort : port);
      }
    }
  }
  return shape;
}

std::string node_id(Value sw) { return fmt::format("\"s{}\"", decimal(sw)); }

std::string size_text(const Model& model, Spp relation) {
  const std::size_t nodes = nodes_below(*model.spps, {relation}).size();
  return nodes == 0 ? "skip" : "SPP of " + counted(nodes, "node");
}

}  // namespace

std::string topology_dot(const Model& model, const std::vector<SwitchActions>& switches) {
  const Shape shape = shape_of(model, switches);
  if (shape.switches.empty()) return automaton_dot(model);
  const Schema& schema = model.schema;
  const bool detailed = shape.switches.size() <= kMostDetailedSwitches;
  std::string dot = fmt::format(
      "digraph network {{\n  layout={} overlap=false sep=\"+8\" outputorder=edgesfirst\n{}"
      "  node [shape=box height=0.3 width=0.5]\n  edge [len=1.4]\n",
      shape.switches.size() <= kMostSpringSwitches ? "neato start=self" : "sfdp", kDotStyle);
  for (const Value sw : shape.switches) {
    const std::string name = schema.format(schema.field_named("sw"), sw);
    const bool accepts = !schema.plain_numbers && name == kDestination;
    dot += fmt::format("  {} [label={}{}]\n", node_id(sw), dot_string(name),
                       accepts ? " shape=ellipse style=dashed" : "");
  }
  const auto end_label = [&](std::string_view key, const std::set<Value>& ports) {
    std::vector<std::string> names;
    for (const Value port : ports) {
      if (port != kUnknownPort && detailed) names.push_back(schema.ports.name(port));
    }
    if (names.empty()) return std::string();
    return fmt::format(" {}={}", key, dot_string(fmt::to_string(fmt::join(names, ","))));
  };
  for (const auto& [ends, ports] : shape.links) {
    const auto back = shape.links.find({ends.second, ends.first});
    if (back != shape.links.end() && ends.first > ends.second) continue;
    dot += fmt::format(
        "  {} -> {} [labeldistance=1.6{}{}{}]\n", node_id(ends.first), node_id(ends.second),
        end_label("headlabel", ports),
        back == shape.links.end() ? "" : " dir=none" + end_label("taillabel", back->second),
        model.view == View::kBox ? " style=dashed" : "");
  }
  for (const auto& [sw, port] : detailed ? shape.edges : decltype(shape.edges){}) {
    dot += fmt::format(
        "  \"p{0} {1}\" [label={2} shape=plain style=\"\" fontsize=10]\n"
        "  {3} -> \"p{0} {1}\" [dir=none len=0.9 style=dotted]\n",
        decimal(sw), decimal(port), dot_string("port " + schema.ports.name(port)), node_id(sw));
  }
  return dot + "}\n";
}

std::string automaton_dot(const Model& model) {
  const std::vector<State>& states = model.automaton.states;
  std::string dot = fmt::format(
      "digraph automaton {{\n  rankdir=LR\n{}  in [shape=point]\n  in -> 0\n", kDotStyle);
  if (states.size() > kMostStatesDrawn) {
    dot += fmt::format("  label=\"The first {} of {} states\"\n", kMostStatesDrawn, states.size());
  }
  for (std::size_t id = 0; id < std::min(states.size(), kMostStatesDrawn); ++id) {
    dot += fmt::format("  {0} [shape=circle label=q{0}]\n", id);
    if (states[id].observation != kDrop) {
      dot += fmt::format("  out{0} [shape=plain style=\"\" label=out]\n", id);
      dot += fmt::format("  {0} -> out{0} [style=dashed label=\"{1}\"]\n", id,
                         size_text(model, states[id].observation));
    }
    for (const auto& [target, label] : states[id].transitions) {
      if (target >= kMostStatesDrawn) continue;
      dot += fmt::format("  {} -> {} [label=\"{}\"]\n", id, target, size_text(model, label));
    }
  }
  return dot + "}\n";
}

}  // namespace nkprobe
