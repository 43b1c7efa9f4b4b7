#include <absl/strings/ascii.h>

#include <algorithm>
#include <cstddef>
#include <pugixml.hpp>
#include <string>
#include <vector>

#include "learner/topology/builder.hpp"

namespace nkprobe {
namespace {

constexpr std::ptrdiff_t kMostTagsAndAttributes = 10'000'000;  // About 1 GB as a tree.

// yEd keeps a label in the node's drawing, as <y:NodeLabel>, or in yEd Live as a label's Text.
std::string drawn_label(const pugi::xml_node& node) {
  const pugi::xml_node label = node.find_node([](const pugi::xml_node& it) {
    const std::string_view name = it.name();
    return name.ends_with("NodeLabel") || name.ends_with(":Label.Text") ||
           (name.ends_with(":Label") && !it.attribute("Text").empty());
  });
  std::string text = label.attribute("Text").as_string(label.child_value());
  absl::RemoveExtraAsciiWhitespace(&text);
  std::ranges::replace(text, '\n', ' ');
  return text;
}

// A group, as yEd draws a site, is no switch. Its nodes and edges belong to the one graph.
std::vector<pugi::xml_node> nodes_and_edges(const pugi::xml_node& graph) {
  std::vector<pugi::xml_node> found;
  for (std::vector<pugi::xml_node> next{graph.first_child()}; !next.empty();) {
    const pugi::xml_node element = next.back();
    next.pop_back();
    if (element.empty()) continue;
    next.push_back(element.next_sibling());
    if (const pugi::xml_node inner = element.child("graph"); !inner.empty()) {
      next.push_back(inner.first_child());
    } else {
      found.push_back(element);
    }
  }
  return found;
}

}  // namespace

Topology parse_graphml(std::string_view text, const std::string& file_name) {
  TopologyBuilder builder(text, file_name);
  if (std::ranges::count(text, '<') + std::ranges::count(text, '=') > kMostTagsAndAttributes) {
    builder.fail(0, "a topology may have at most " + std::to_string(kMostTagsAndAttributes) +
                        " tags and attributes");
  }
  pugi::xml_document document;
  const pugi::xml_parse_result parsed =
      document.load_buffer(text.data(), text.size(), pugi::parse_default, pugi::encoding_utf8);
  if (!parsed) {
    builder.fail(static_cast<std::size_t>(parsed.offset),
                 std::string("this is not well-formed XML: ") + parsed.description());
  }
  const pugi::xml_node root = document.child("graphml");
  std::string label_key = "label";
  for (const pugi::xml_node key : root.children("key")) {
    const bool is_label = std::string_view(key.attribute("attr.name").value()) == "label";
    if (is_label && std::string_view(key.attribute("for").value()) == "node") {
      label_key = key.attribute("id").value();
    }
  }
  const auto place_of = [](const pugi::xml_node& element) {
    return static_cast<std::size_t>(element.offset_debug());
  };
  const pugi::xml_node graph = root.child("graph");
  if (const pugi::xml_node second = graph.next_sibling("graph"); !second.empty()) {
    builder.fail(place_of(second), "this is a second graph; a topology file holds one");
  }
  for (const pugi::xml_node element : nodes_and_edges(graph)) {
    const std::string_view name = element.name();
    if (name == "edge") {
      builder.add_link(element.attribute("source").value(), element.attribute("target").value(),
                       place_of(element));
    } else if (name == "node") {
      const std::string id = element.attribute("id").value();
      const pugi::xml_node given =
          element.find_child_by_attribute("data", "key", label_key.c_str());
      const std::string label = given.empty() ? drawn_label(element) : given.child_value();
      builder.add_node(id, label.empty() && given.empty() ? id : label, place_of(element));
    }
  }
  return builder.finish();
}

}  // namespace nkprobe
