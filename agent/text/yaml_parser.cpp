// Builds YamlNode trees from yaml-cpp's events, which is where limits can be enforced in time.
#include <absl/strings/str_replace.h>
#include <fmt/format.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <sstream>

#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"
#include "agent/text/yaml.hpp"
#include "agent/text/yaml_outline.hpp"

namespace nkprobe {

class YamlBuilder : public YAML::EventHandler {
 public:
  explicit YamlBuilder(const std::string& file)
      : file_(std::make_shared<const std::string>(file)), root_(start(Kind::kNull, YAML::Mark())) {}

  const YamlNode& root() const { return root_; }

  void OnDocumentStart(const YAML::Mark& /*mark*/) override {}
  void OnDocumentEnd() override {}
  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto data = start(Kind::kNull, mark);
    // The parser marks a missing value where the next token is.
    if (!open_.empty() && open_.back().key) data->line = open_.back().key->data_->line;
    finish(data, anchor);
  }
  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end()) {
      YamlNode(start(Kind::kNull, mark)).fail("this alias refers to the node that holds it");
    }
    attach(found->second);
  }
  void OnScalar(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                const std::string& value) override {
    const auto data = start(Kind::kScalar, mark);
    data->text = trimmed(value);
    data->size += value.size() / kBytesPerNode;
    finish(data, anchor);
  }
  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(Kind::kList, mark, anchor);
  }
  void OnSequenceEnd() override { close(); }
  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(Kind::kMap, mark, anchor);
  }
  void OnMapEnd() override { close(); }

 private:
  using Data = YamlNode::Data;
  using Kind = Data::Kind;
  static constexpr std::size_t kBytesPerNode = 64;  // Long texts weigh more against the limit.

  struct Open {
    std::shared_ptr<Data> data;
    YAML::anchor_t anchor = YAML::NullAnchor;
    std::optional<YamlNode> key;  // Waits for its value.
    std::map<std::string, int> key_lines;
    std::vector<YamlNode> merged;
  };

  std::shared_ptr<Data> start(Kind kind, const YAML::Mark& mark) const {
    auto data = std::make_shared<Data>(Data{kind, file_, std::max(mark.line, 0) + 1});
    if (!open_.empty()) {
      const Open& parent = open_.back();
      data->key = parent.key ? parent.key->data_->text.substr(0, kBytesPerNode) : parent.data->key;
    }
    return data;
  }

  void open(Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor) {
    open_.push_back({start(kind, mark), anchor});
    if (open_.size() > kMaxYamlDepth) fail_too_deep();
  }

  [[noreturn]] void fail_too_deep() const {
    YamlNode(open_.back().data).fail(fmt::format("nested more than {} deep", kMaxYamlDepth));
  }

  void close() {
    Open done = std::move(open_.back());
    open_.pop_back();
    for (const YamlNode& source : done.merged) {
      for (const YamlNode::Entry& entry : source.entries()) {
        if (done.key_lines.emplace(entry.key.text(), 0).second) done.data->entries.push_back(entry);
      }
    }
    finish(done.data, done.anchor);
  }

  void finish(const std::shared_ptr<Data>& data, YAML::anchor_t anchor) {
    if (anchor != YAML::NullAnchor) anchors_.insert_or_assign(anchor, YamlNode(data));
    attach(YamlNode(data));
  }

  void attach(const YamlNode& node) {
    if (open_.empty()) {
      if (node.is_null()) return;
      if (!root_.is_null()) node.fail("a second YAML document starts here; only one is allowed");
      root_ = node;
      return;
    }
    Data& parent = *open_.back().data;
    parent.size += node.data_->size;
    parent.depth = std::max(parent.depth, node.data_->depth + 1);
    if (parent.depth > kMaxYamlDepth) fail_too_deep();
    if (parent.size > kMaxYamlNodes) {
      YamlNode(open_.back().data)
          .fail(fmt::format("more than {} values, with aliases expanded", grouped(kMaxYamlNodes)));
    }
    if (parent.kind == Kind::kList) {
      parent.items.push_back(node);
    } else {
      attach_to_map(open_.back(), node);
    }
  }

  static void attach_to_map(Open& map, const YamlNode& node) {
    if (!map.key) {
      if (!node.is_scalar() || node.data_->text.empty()) node.fail("a key must be a name");
      const auto [first, fresh] = map.key_lines.emplace(node.text(), node.data_->line);
      if (!fresh && node.text() != "<<") {
        node.fail(fmt::format("the key {} is repeated; it is first given on line {}",
                              quote(node.text()), first->second));
      }
      map.key = node;
      return;
    }
    if (map.key->text() == "<<") {
      for (const YamlNode& source : node.items()) map.merged.push_back(source);
    } else {
      map.data->entries.push_back({*map.key, node});
    }
    map.key.reset();
  }

  std::shared_ptr<const std::string> file_;
  std::vector<Open> open_;
  std::map<YAML::anchor_t, YamlNode> anchors_;
  YamlNode root_;
};

namespace {

[[noreturn]] void fail_on_syntax(const YAML::Exception& error, std::string_view text,
                                 const std::string& file) {
  // Some mistakes are noticed past the end: blame the last line with text.
  int number = 1;
  std::string_view shown;
  for (int line = 0; line <= error.mark.line && !text.empty(); ++line) {
    const std::string_view content = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), content.size() + 1));
    if (trimmed(content).empty()) continue;
    shown = trimmed(content);
    number = line + 1;
  }
  throw UserError(fmt::format("{}:{}: not valid YAML at or before {}: {}", file, number,
                              quote(shown), printable(error.msg)));
}

}  // namespace

YamlNode YamlNode::parse(std::string_view text, const std::string& file_name) {
  const std::string file = printable(file_name);
  // Text pasted from a web page has no-break spaces.
  const std::string plain = absl::StrReplaceAll(std::string(text), {{"\xC2\xA0", " "}}) + '\n';
  check_yaml_outline(plain, file);
  std::istringstream stream(plain);
  YamlBuilder builder(file);
  try {
    YAML::Parser parser(stream);
    // Bounded, because a stray comma makes the parser report empty documents for ever.
    constexpr int kMostDocuments = 8;
    for (int count = 0; parser.HandleNextDocument(builder); ++count) {
      if (count == kMostDocuments) builder.root().fail("not valid YAML: stray text follows this");
    }
  } catch (const YAML::Exception& error) {
    fail_on_syntax(error, text, file);
  }
  return builder.root();
}

YamlNode YamlNode::load(const std::filesystem::path& path) {
  return parse(read_text(path, kMaxYamlBytes), path.string());
}

}  // namespace nkprobe
