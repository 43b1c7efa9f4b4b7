#include "agent/import/sections.hpp"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>
#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMaxLines = 2'000'000;

// The length of the prompt that starts the line, or 0: "root@gw:~#", "[me@gw ~]$", "R1(config)#".
std::size_t prompt_length(std::string_view line) {
  if (line.starts_with("[sudo]") || line.starts_with("{master") || line == "[edit]") {
    return line.size();
  }
  if (line.starts_with("# ")) {
    const std::string_view command = line.substr(2, line.find(' ', 2) - 2);
    return is_one_of(command, "ip iptables-save ip6tables-save nft ovs-ofctl sudo sysctl") ? 1 : 0;
  }
  if (line.size() > 1 && line[0] == '[' && absl::ascii_isdigit(line[1])) return 0;  // Counters.
  const bool spaced = line.starts_with('[') || line.starts_with('(') ||
                      line.substr(0, line.find(' ')).find('@') != std::string_view::npos;
  for (std::size_t i = 0; i < line.size(); ++i) {
    const char c = line[i];
    if (c == '$' || ((c == '#' || c == '>') && i > 0)) return i + 1;
    if (!absl::ascii_isalnum(c) && !contains("@._-:~/()[]", {&c, 1}) && (c != ' ' || !spaced))
      break;
  }
  return 0;
}

bool starts_a_route(Words& words) {
  if (is_one_of(words.peek(), "blackhole unreachable prohibit throw")) {
    words.next();
    return words.peek() == "default" || looks_like_address(words.peek());
  }
  if (is_one_of(words.peek(), "local broadcast multicast anycast unicast")) words.next();
  const std::string_view prefix = words.peek();
  if (prefix != "default" && !looks_like_address(prefix)) return false;
  words.next();
  return words.done() ? contains(prefix, "/")
                      : is_one_of(words.peek(), "via dev proto nhid metric tos from encap table");
}

std::optional<Format> format_of_line(std::string_view line) {
  if (line.starts_with('{') || line.starts_with('[') || line.starts_with('"')) {
    if (contains(line, "\"nftables\"")) return Format::kNftables;
    if (contains(line, "\"dst\"") || line == "[]") return Format::kIpRouteJson;
  }
  if (line.starts_with("Routing table: ") || contains(line, "Type RtRef")) return Format::kJunos;
  if (line.starts_with("net.ipv4.conf.")) return Format::kSysctl;
  if (line.starts_with('#') || line.starts_with('!')) {
    return contains(line, "tables-save") || contains(line, "tables-nft-save")
               ? std::optional(Format::kIptables)
               : std::nullopt;
  }
  Words words(line);
  const std::string_view first = words.peek();
  if (is_one_of(first, "*filter *nat *mangle *raw *security -P -A -N")) return Format::kIptables;
  if (is_one_of(first, "NXST_FLOW OFPST_FLOW") || contains(line, "actions=")) {
    return Format::kOpenFlow;
  }
  const std::string lower = lowercase(line.substr(0, 32));
  for (const char* start :
       {"access-list ", "ip access-list ", "ipv6 access-list ", "ip address ", "ip access-group ",
        "ip route ", "ipv6 route ", "ipv6 address ", "ip access list ", "ipv6 access list ",
        "standard ip access list ", "extended ip access list "}) {
    if (lower.starts_with(start)) return Format::kCisco;
  }
  return starts_a_route(words) ? std::optional(Format::kIpRoute) : std::nullopt;
}

std::optional<Format> format_of(const std::vector<TextLine>& lines) {
  for (const TextLine& line : lines) {
    if (const auto format = format_of_line(trimmed(line.text))) return format;
  }
  return std::nullopt;
}

// For output that is near to a format that can be read.
std::string advice_on_format(std::string_view text) {
  if (contains(text, "Chain ") && contains(text, "(policy ")) {
    return "this looks like 'iptables -L', which leaves things out; give it 'iptables-save'";
  }
  if (contains(text, "table ") && contains(text, "chain ")) {
    return "this looks like the text of nftables; give it 'nft -j list ruleset'";
  }
  if (contains(text, "Kernel IP")) return "this looks like 'route'; give it 'ip route'";
  if (trimmed(text).empty()) return "the file is empty";
  return "this is no output of 'ip route', 'iptables-save', 'nft -j list ruleset', 'ovs-ofctl "
         "dump-flows' or Junos's 'show route forwarding-table', and holds no Cisco access list";
}

std::vector<std::vector<TextLine>> between_prompts(const SourceFile& file) {
  std::vector<std::vector<TextLine>> parts(1);
  std::uint32_t number = 0;
  for (const absl::string_view raw : absl::StrSplit(file.text, '\n')) {
    if (++number > kMaxLines) {
      throw UserError(
          fmt::format("{} has more than {} lines", printable(file.name), grouped(kMaxLines)));
    }
    std::string text = as_displayed({raw.data(), raw.size()});
    if (const std::size_t prompt = prompt_length(text); prompt > 0) {
      if (!contains(text.substr(0, prompt), "(config")) {
        if (!parts.back().empty()) parts.emplace_back();
        continue;
      }
      text.erase(0, prompt);
    }
    if (!trimmed(text).empty()) parts.back().push_back({number, std::move(text)});
  }
  return parts;
}

// Cuts the objects of the outermost list out of JSON text, so that one at a time is in memory.
class JsonSplitter {
 public:
  using Visit = std::function<void(const Json&, std::uint32_t)>;
  explicit JsonSplitter(const Visit& visit) : visit_(visit) {}

  bool open() const { return depth_ > 0; }

  void feed(const TextLine& line) {
    for (const char c : line.text) {
      if (!item_.empty()) item_ += c;
      if (item_.size() > kMaxJsonItemBytes) throw UserError("an entry is larger than 8 MB");
      if (in_string_) {
        in_string_ = escaped_ || c != '"';
        escaped_ = !escaped_ && c == '\\';
      } else if (c == '"') {
        in_string_ = true;
      } else if (c == '[' || c == '{') {
        descend(c, line.number);
      } else if ((c == ']' || c == '}') && depth_ > 0) {
        ascend();
      }
    }
  }

 private:
  void descend(char c, std::uint32_t number) {
    if (c == '{' && list_depth_ == depth_ && depth_ > 0) {
      item_ = "{";
      start_ = number;
    }
    if (++depth_ > kMaxJsonNesting) {
      throw UserError(fmt::format("the JSON nests more than {} deep", kMaxJsonNesting));
    }
    if (c == '[' && list_depth_ == 0) list_depth_ = depth_;
  }

  void ascend() {
    if (--depth_ < list_depth_) list_depth_ = 0;
    if (depth_ != list_depth_ || item_.empty()) return;
    try {
      visit_(Json::parse(item_), start_);
    } catch (const Json::exception&) {
      throw UserError("the entry " + quote(item_) + " is not JSON as the tool writes it");
    }
    item_.clear();
  }

  const Visit& visit_;
  std::string item_;
  std::uint32_t start_ = 0;
  std::size_t depth_ = 0;
  std::size_t list_depth_ = 0;
  bool in_string_ = false;
  bool escaped_ = false;
};

}  // namespace

std::string as_displayed(std::string_view line) {
  std::string text;
  for (std::size_t i = 0; i < line.size(); ++i) {
    if (line[i] == '\b') {
      if (!text.empty()) text.pop_back();
    } else if (line[i] != '\x1b') {
      text += line[i];
    } else if (line.substr(i + 1).starts_with(']')) {  // A window's title.
      i = std::min(line.find('\a', i), line.size());
    } else {
      for (++i; i < line.size() && !absl::ascii_isalpha(line[i]);) ++i;
    }
  }
  using Mark = std::pair<std::string_view, std::string_view>;
  for (const auto& [start, end] : {Mark{"<--- More ", "--->"}, Mark{"---(more", ")---"},
                                   Mark{"--More--(", "%)"}, Mark{"--More", "--"}}) {
    const std::size_t from = text.find(start);
    const std::size_t to = text.find(end, from == std::string::npos ? from : from + start.size());
    if (to != std::string::npos) text.erase(from, to + end.size() - from);
  }
  const std::string_view rest = trimmed(text);
  return rest == ":" || rest == "(END)" || rest.starts_with("lines ") ? "" : text;
}

std::vector<Section> sections_of(Device& device, std::uint32_t file) {
  SourceFile& source = device.files[file];
  std::vector<Section> sections;
  std::set<std::uint32_t> unread;
  for (std::vector<TextLine>& lines : between_prompts(source)) {
    if (const std::optional<Format> format = format_of(lines)) {
      sections.push_back({file, *format, std::move(lines)});
    } else if (!sections.empty() && sections.back().format == Format::kCisco) {
      sections.push_back({file, Format::kCisco, std::move(lines)});
    } else if (!lines.empty()) {
      for (const TextLine& line : lines) unread.insert(line.number);
      device.note(
          fmt::format("{}:{}: the output of this command is in no known format, and was "
                      "left out.",
                      printable(source.name), lines.front().number));
    }
  }
  if (sections.empty()) {
    throw UserError(printable(source.name) + ": " + advice_on_format(source.text));
  }
  if (!unread.empty()) forget_lines(source, [&](auto number) { return unread.contains(number); });
  return sections;
}

void forget_lines(SourceFile& file, const std::function<bool(std::uint32_t)>& drops) {
  std::string kept;
  std::uint32_t number = 0;
  for (const absl::string_view line : absl::StrSplit(file.text, '\n')) {
    if (number > 0) kept += '\n';
    kept += drops(++number) ? "!" : std::string(line);
  }
  file.text = std::move(kept);
}

void at_line(const Device& device, std::uint32_t file, std::uint32_t number,
             const std::function<void()>& read) {
  const auto located = [&](const std::string& message) {
    return UserError(fmt::format("{}:{}: {}", printable(device.files[file].name), number, message));
  };
  try {
    read();
  } catch (const UserError& error) {
    throw located(error.what());
  } catch (const Unsupported& error) {
    throw located(std::string(error.what()) + " cannot be read");
  }
}

void each_json_item(const Device& device, const Section& section,
                    const std::function<void(const Json&, std::uint32_t)>& visit) {
  JsonSplitter splitter(visit);
  for (const TextLine& line : section.lines) {
    if (!splitter.open() && trimmed(line.text).starts_with('#')) continue;  // A warning.
    at_line(device, section.file, line.number, [&] { splitter.feed(line); });
  }
  at_line(device, section.file, section.lines.back().number, [&] {
    if (splitter.open()) throw UserError("the JSON is cut off; save the tool's output again");
  });
}

}  // namespace nkprobe::imports
