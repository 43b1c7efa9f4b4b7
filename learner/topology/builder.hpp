// What the two topology formats share: node ids, limits and messages.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "learner/topology/topology.hpp"

namespace nkprobe {

// Places are offsets into the text. A link may come before its nodes.
class TopologyBuilder {
 public:
  TopologyBuilder(std::string_view text, std::string file_name)
      : text_(text), file_name_(std::move(file_name)) {}

  void add_node(const std::string& id, std::string label, std::size_t place);
  void add_link(std::string source, std::string target, std::size_t place);
  Topology finish();
  [[noreturn]] void fail(std::size_t place, const std::string& message) const;

 private:
  struct NamedLink {
    std::string source;
    std::string target;
    std::size_t place = 0;
  };

  std::string_view text_;
  std::string file_name_;
  Topology topology_;
  absl::flat_hash_map<std::string, std::size_t> nodes_;
  std::vector<NamedLink> links_;
};

}  // namespace nkprobe
