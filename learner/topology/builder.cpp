#include "learner/topology/builder.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace nkprobe {

void TopologyBuilder::fail(std::size_t place, const std::string& message) const {
  const auto line = std::ranges::count(text_.substr(0, place), '\n') + 1;
  throw TopologyError(fmt::format("{}:{}: {}", file_name_, line, message));
}

void TopologyBuilder::add_node(const std::string& id, std::string label, std::size_t place) {
  if (id.empty()) fail(place, "this node has no id");
  if (nodes_.size() == kMaxTopologyNodes) {
    fail(place, fmt::format("a topology may have at most {} nodes", kMaxTopologyNodes));
  }
  if (!nodes_.emplace(id, nodes_.size()).second) {
    fail(place, fmt::format("the node id '{}' is used twice", id.substr(0, 60)));
  }
  topology_.labels.push_back(std::move(label));
}

void TopologyBuilder::add_link(std::string source, std::string target, std::size_t place) {
  if (source.empty() || target.empty()) fail(place, "this edge needs a source and a target");
  if (links_.size() == kMaxTopologyLinks) {
    fail(place, fmt::format("a topology may have at most {} edges", kMaxTopologyLinks));
  }
  links_.push_back({std::move(source), std::move(target), place});
}

Topology TopologyBuilder::finish() {
  if (nodes_.empty()) fail(0, "the file has no graph with a node in it");
  for (const NamedLink& link : links_) {
    const auto node = [&](const std::string& id) {
      const auto found = nodes_.find(id);
      if (found == nodes_.end()) {
        fail(link.place,
             fmt::format("this edge names '{}', and no node has that id", id.substr(0, 60)));
      }
      return found->second;
    };
    topology_.links.push_back({node(link.source), node(link.target)});
  }
  return std::move(topology_);
}

}  // namespace nkprobe
