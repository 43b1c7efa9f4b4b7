// Network graphs, and the two file formats of the Internet Topology Zoo.
#pragma once

#include <cstddef>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace nkprobe {

inline constexpr std::size_t kMaxTopologyNodes = 4096;  // Routes grow with the square of this.
inline constexpr std::size_t kMaxTopologyLinks = 1'000'000;

// A mistake in a topology file, or a limit that it exceeds. The message starts "file:line: ".
class TopologyError : public std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Nodes are numbered from 0 in the order of the file. Links work in both directions; they may be
// parallel or join a node to itself, and the graph need not be connected.
struct Topology {
  struct Link {
    std::size_t source = 0;
    std::size_t target = 0;
    bool operator==(const Link&) const = default;
  };

  std::vector<std::string> labels;  // One for each node. They may repeat, or be empty.
  std::vector<Link> links;
  bool operator==(const Topology&) const = default;
};

// Both take UTF-8 text, run in linear time, and use `file_name` only in messages.
Topology parse_gml(std::string_view text, const std::string& file_name);
Topology parse_graphml(std::string_view text, const std::string& file_name);

}  // namespace nkprobe
