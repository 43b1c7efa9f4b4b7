// GML: keys, each with a number, a string or a bracketed list.
#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include <map>
#include <pugixml.hpp>

#include "learner/topology/builder.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kDeepestGml = 64;
constexpr std::string_view kGmlBlanks = " \t\r\n";

// Entities are XML's, and an ampersand that starts none stands for itself.
std::string without_entities(std::string_view text) {
  if (text.find('&') == std::string_view::npos) return std::string(text);
  pugi::xml_document document;
  document.load_string(
      ("<a>" + absl::StrReplaceAll(std::string(text), {{"<", "&lt;"}}) + "</a>").c_str());
  return document.first_child().child_value();
}

class GmlReader {
 public:
  GmlReader(std::string_view text, const std::string& file_name)
      : text_(text), builder_(text, file_name) {}

  Topology read() {
    while (skip_blanks()) {
      if (text_[at_] == ']') {
        close_list();
      } else {
        read_entry();
      }
    }
    if (!lists_.empty()) {
      builder_.fail(lists_.back().place, "this '[' is never closed; the file may be cut off");
    }
    return builder_.finish();
  }

 private:
  struct List {
    std::string key;
    std::size_t place = 0;
    std::map<std::string, std::string> values;
  };

  // Returns whether anything is left.
  bool skip_blanks() {
    for (;;) {
      at_ = std::min(text_.find_first_not_of(kGmlBlanks, at_), text_.size());
      if (text_.substr(at_).starts_with("\u00A0")) {
        at_ += 2;
      } else if (at_ < text_.size() && text_[at_] == '#') {
        at_ = text_.find('\n', at_);
      } else {
        return at_ < text_.size();
      }
    }
  }

  std::string_view take_word() {
    const std::size_t start = at_;
    at_ = std::min(text_.find_first_of(" \t\r\n[]\"\xC2", at_), text_.size());
    return text_.substr(start, at_ - start);
  }

  void read_entry() {
    const std::size_t place = at_;
    const std::string key = absl::AsciiStrToLower(std::string(take_word()));
    if (key.empty() || !(absl::ascii_isalpha(key[0]) || key[0] == '_')) {
      builder_.fail(place,
                    fmt::format("expected a key such as 'graph' or 'node', not '{}'",
                                text_.substr(place, std::clamp<std::size_t>(key.size(), 1, 40))));
    }
    if (!skip_blanks() || text_[at_] == ']') {
      builder_.fail(place, fmt::format("'{}' has no value", key.substr(0, 40)));
    }
    if (text_[at_] == '[') {
      if (lists_.size() == kDeepestGml) builder_.fail(at_, "lists are nested more than 64 deep");
      if (lists_.empty() && key == "graph" && std::exchange(has_graph_, true)) {
        builder_.fail(place, "this is a second graph; a topology file holds one");
      }
      lists_.push_back({key, at_++});
      return;
    }
    std::string value = text_[at_] == '"' ? take_string() : std::string(take_word());
    const bool wanted = key == "id" || key == "label" || key == "source" || key == "target";
    if (wanted && lists_.size() == 2) lists_.back().values[key] = std::move(value);
  }

  std::string take_string() {
    const std::size_t end = text_.find('"', at_ + 1);
    if (end == std::string_view::npos) builder_.fail(at_, "this string is never closed");
    const std::size_t start = std::exchange(at_, end + 1) + 1;
    return without_entities(text_.substr(start, end - start));
  }

  void close_list() {
    if (lists_.empty()) builder_.fail(at_, "this ']' closes nothing");
    ++at_;
    List list = std::move(lists_.back());
    lists_.pop_back();
    if (lists_.size() != 1 || lists_[0].key != "graph") return;
    if (list.key == "node") builder_.add_node(list.values["id"], list.values["label"], list.place);
    if (list.key == "edge") {
      builder_.add_link(list.values["source"], list.values["target"], list.place);
    }
  }

  std::string_view text_;
  TopologyBuilder builder_;
  std::size_t at_ = 0;
  std::vector<List> lists_;
  bool has_graph_ = false;
};

}  // namespace

Topology parse_gml(std::string_view text, const std::string& file_name) {
  return GmlReader(text, file_name).read();
}

}  // namespace nkprobe
