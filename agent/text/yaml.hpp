// YAML files as trees whose nodes know their line, with checks that word their own errors.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/text/errors.hpp"

namespace nkprobe {

inline constexpr std::size_t kMaxYamlBytes = std::size_t{16} << 20U;
inline constexpr std::size_t kMaxYamlDepth = 32;
inline constexpr std::size_t kMaxYamlNodes = 2'000'000;  // With every alias expanded.

// A cheap, shared handle. Aliases and merge keys are already resolved, and repeated keys refused.
// Every accessor throws a UserError that starts with "file:line: " if the node is not what it
// wants.
class YamlNode {
 public:
  struct Entry;
  struct Data;

  static YamlNode load(const std::filesystem::path& path);
  static YamlNode parse(std::string_view text, const std::string& file_name);
  explicit YamlNode(std::shared_ptr<const Data> data) : data_(std::move(data)) {}

  bool is_null() const;
  bool is_scalar() const;
  bool is_list() const;
  bool is_map() const;

  std::string where() const;  // "config.yaml:12"
  [[noreturn]] void fail(const std::string& message) const;

  // Calls `read`, and puts this node's place before the message of a UserError that it throws.
  template <typename Read>
  auto located(Read read) const {
    try {
      return read();
    } catch (const UserError& error) {
      fail(error.what());
    }
  }

  const std::string& text() const;  // Trimmed, and never empty.
  bool boolean() const;
  std::int64_t integer(std::int64_t least, std::int64_t most) const;  // 10000, 10_000, 1e4 or 10k.
  double number() const;                                              // Also 99%. Finite.
  std::chrono::microseconds duration() const;                         // 100ms, 1.5 s, 1h30m.
  // The index of the text among the choices, in any case.
  std::size_t choice(const std::vector<std::string>& choices) const;

  // A list's items. Any other node counts as a list of itself, and null as an empty one.
  std::vector<YamlNode> items() const;

  // Null counts as an empty map in all of these.
  const std::vector<Entry>& entries() const;
  // Refuses other keys and suggests the nearest. Keys that start with "x-" may hold anchors.
  void allow_keys(const std::vector<std::string>& keys) const;
  std::optional<YamlNode> find(std::string_view key) const;
  YamlNode at(std::string_view key) const;
  // Refuses a `version` key with another value. `kind` is as in "configs".
  void require_version(int known, std::string_view kind) const;

 private:
  friend class YamlBuilder;
  [[noreturn]] void fail_expecting(std::string_view wanted) const;

  std::shared_ptr<const Data> data_;
};

struct YamlNode::Entry {
  YamlNode key;  // A scalar.
  YamlNode value;
};

struct YamlNode::Data {
  enum class Kind : std::uint8_t { kNull, kScalar, kList, kMap };
  Kind kind = Kind::kNull;
  std::shared_ptr<const std::string> file;
  int line = 1;
  std::string key;  // The key that it first stood under, for messages.
  std::string text;
  std::vector<YamlNode> items;
  std::vector<Entry> entries;
  std::size_t size = 1;   // Nodes, with aliases expanded.
  std::size_t depth = 1;  // Likewise.
};

}  // namespace nkprobe
