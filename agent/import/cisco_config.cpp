#include "agent/import/cisco_config.hpp"

#include <algorithm>

#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

bool starts_with_one_of(std::string_view text, std::initializer_list<std::string_view> starts) {
  return std::ranges::any_of(starts, [&](auto start) { return text.starts_with(start); });
}

// Indentation is used where there is any, since pasting often loses it.
class CiscoParser {
 public:
  CiscoConfig take() { return std::move(config_); }

  // Whether the line is of use.
  bool read(const CiscoLine& line) {
    Words words(line.text);
    if (!banner_end_.empty()) {
      if (contains(line.text, banner_end_)) banner_end_.clear();
      return false;
    }
    if (words.peek().starts_with('!')) return false;
    if (indented_ && !line.text.starts_with(' ') && !is_entry(words)) close();
    if (read_opening(words, line)) return true;
    indented_ = indented_ || line.text.starts_with(' ');
    if (list_ != nullptr && is_entry(words)) return read_entry(words, line);
    if (group_ != nullptr && words.peek() != "description" && is_member(line.text, words)) {
      group_->emplace_back(trimmed(line.text));
      return true;
    }
    if (interface_ != nullptr && read_interface_line(line)) return true;
    if (words.peek() == "banner") skip_banner(words, line.text);
    if (is_one_of(words.peek(), "permit deny") && config_.lists.empty() &&
        !line.text.starts_with(' ')) {
      throw UserError("this entry is in no list; put 'ip access-list extended NAME' above it");
    }
    if (list_ != nullptr && line.text.starts_with(' ') &&
        !is_one_of(words.peek(), "statistics exit")) {
      throw UserError(quote(trimmed(line.text)) + " is no entry of a list; was the line wrapped?");
    }
    const bool inside =
        line.text.starts_with(' ') || words.peek() == "description" ||
        (interface_ != nullptr && !is_one_of(words.peek(), "line control-plane exit end"));
    if (!inside) close();
    return false;
  }

 private:
  void close() {
    list_ = nullptr;
    group_ = nullptr;
    interface_ = nullptr;
    indented_ = false;
  }

  void open_list(bool ipv6, std::string_view name, bool standard, bool shown) {
    close();
    list_ = &config_.lists[{ipv6, std::string(name)}];
    if (shown && !list_->entries.empty()) list_ = &repeated_;  // It is in the config too.
    list_->standard = standard;
  }

  bool read_opening(Words words, const CiscoLine& line) {
    const std::string first = lowercase(words.next());
    if (first == "access-list") return read_numbered(words, line);
    if (is_one_of(first, "ip ipv6") && words.take("access-list")) {
      if (is_one_of(
              words.peek(),
              "logging log-update resequence persistent helper match-local-traffic role-based"))
        return false;
      const bool standard = words.take("standard");
      words.take("extended");
      open_list(first == "ipv6", words.next(), standard, false);
    } else if (is_one_of(first, "standard extended ip ipv6") &&
               contains(line.text, " access list ")) {
      while (words.next() != "list") continue;
      open_list(first == "ipv6", words.next(), first == "standard", true);
    } else if (first == "object-group" && is_one_of(words.peek(), "network service v6-network")) {
      close();
      group_ = &config_.groups[std::string(words.peek(1))];
    } else if (first == "interface") {
      close();
      interface_ = &config_.interfaces.emplace_back(CiscoInterface{std::string(words.next())});
      if (!words.done() && !is_one_of(words.peek(), "point-to-point multipoint type"))
        interface_->name += words.next();
    } else if (is_one_of(first, "ip ipv6") && words.peek() == "route") {
      close();
      config_.routes.push_back(line);
    } else if (first == "router" || (first == "ipv6" && words.peek() == "router")) {
      close();
      config_.routes_dynamically = true;
    } else {
      return false;
    }
    return true;
  }

  bool read_numbered(Words& words, const CiscoLine& line) {
    const std::string_view name = words.next();
    if (is_one_of(words.peek(), "extended standard line")) {
      throw UserError("this is a list of an ASA, whose masks mean the opposite; only IOS is read");
    }
    const Value number = as_number(name).value_or(0);
    const bool standard = (number >= 1 && number < 100) || (number >= 1300 && number < 2000);
    close();
    if (!standard && (number < 100 || number >= 200) && (number < 2000 || number >= 2700)) {
      return false;  // For MAC addresses or other protocols.
    }
    open_list(false, name, standard, false);
    read_entry(words, line);
    close();
    return true;
  }

  static bool is_entry(const Words& words) {
    const std::size_t skipped = words.peek() == "sequence" ? 2 : as_number(words.peek()) ? 1 : 0;
    const std::string verb = lowercase(words.peek(skipped));
    return is_one_of(verb, "permit deny remark evaluate dynamic") || as_number(words.peek());
  }

  bool read_entry(Words& words, const CiscoLine& line) {
    words.take("sequence");
    Value sequence = list_->entries.empty() ? 10 : list_->entries.back().sequence + 10;
    if (as_number(words.peek())) sequence = number(words.next());
    const std::string verb = lowercase(words.next());
    if (verb == "remark") return true;
    if (!is_one_of(verb, "permit deny evaluate dynamic")) {
      throw UserError("unknown action " + quote(verb) +
                      suggestion(verb, {"permit", "deny", "remark"}));
    }
    std::string rest = verb;
    while (!words.done()) {
      const bool is_name = rest.ends_with("group");
      rest.append(" ").append(is_name ? std::string(words.next()) : lowercase(words.next()));
    }
    list_->entries.push_back({sequence, line, std::move(rest)});
    return true;
  }

  static bool is_member(std::string_view text, const Words& words) {
    return text.starts_with(' ') || looks_like_address(words.peek()) ||
           is_one_of(words.peek(), "host range any group-object tcp udp tcp-udp icmp");
  }

  bool read_interface_line(const CiscoLine& line) {
    const std::string_view text = trimmed(line.text);
    interface_->shut_down = interface_->shut_down || text == "shutdown";
    if (!is_cisco_feature(text) &&
        !starts_with_one_of(
            text, {"ip address ", "ipv6 address ", "ip access-group ", "ipv6 traffic-filter "})) {
      return text == "shutdown";
    }
    interface_->lines.push_back(line);
    return true;
  }

  void skip_banner(const Words& words, std::string_view text) {
    const std::string_view body = words.peek(2).empty() ? words.peek(1) : words.peek(2);
    if (body.empty() || words.peek(2).empty()) return;
    const std::string_view mark = body.substr(0, body.starts_with("^C") ? 2 : 1);
    const auto after = static_cast<std::size_t>(body.data() - text.data()) + mark.size();
    if (!contains(text.substr(after), mark)) banner_end_ = mark;
  }

  CiscoConfig config_;
  CiscoList repeated_;
  CiscoList* list_ = nullptr;
  std::vector<std::string>* group_ = nullptr;
  CiscoInterface* interface_ = nullptr;
  bool indented_ = false;  // The open block has shown that it is.
  std::string banner_end_;
};

}  // namespace

bool is_cisco_feature(std::string_view line) {
  return starts_with_one_of(
      line, {"ip nat inside", "ip nat outside", "ip nat enable", "ip policy ", "ipv6 policy ",
             "ip verify unicast", "ipv6 verify unicast", "ip vrf forwarding", "vrf forwarding",
             "vrf member", "zone-member ", "crypto map ", "ip inspect ", "ip wccp "});
}

CiscoConfig parse_cisco(Device& device, const std::vector<Section>& sections) {
  CiscoParser parser;
  std::map<std::uint32_t, std::set<std::uint32_t>> unused;
  for (const Section& section : sections) {
    for (const TextLine& line : section.lines) {
      at_line(device, section.file, line.number, [&] {
        if (!parser.read({section.file, line.number, line.text})) {
          unused[section.file].insert(line.number);
        }
      });
    }
  }
  for (const auto& [file, numbers] : unused) {
    const std::set<std::uint32_t>& gone = numbers;
    forget_lines(device.files[file], [&](auto number) { return gone.contains(number); });
  }
  return parser.take();
}

}  // namespace nkprobe::imports
