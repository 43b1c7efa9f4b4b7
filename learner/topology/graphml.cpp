#include <pugixml.hpp>

#include "learner/topology/builder.hpp"

namespace nkprobe {

Topology parse_graphml(std::string_view text, const std::string& file_name) {
  TopologyBuilder builder(text, file_name);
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
  for (const pugi::xml_node node : graph.children("node")) {
    if (!node.child("graph").empty()) builder.fail(place_of(node), "a node cannot hold a graph");
    const pugi::xml_node label = node.find_child_by_attribute("data", "key", label_key.c_str());
    const std::string id = node.attribute("id").value();
    builder.add_node(id, label.empty() ? id : label.child_value(), place_of(node));
  }
  for (const pugi::xml_node edge : graph.children("edge")) {
    builder.add_link(edge.attribute("source").value(), edge.attribute("target").value(),
                     place_of(edge));
  }
  return builder.finish();
}

}  // namespace nkprobe
