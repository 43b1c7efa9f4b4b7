// Junos: `show route forwarding-table`.
#include <algorithm>
#include <utility>

#include "agent/import/draft.hpp"
#include "agent/import/readers.hpp"
#include "agent/import/words.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::string_view kJunosRouteTypes =
    "clon dest iddn ifcl ifdn ignr intf perm user evpn cach";

// An entry runs from its destination to the next one, however the columns were wrapped.
struct JunosEntry {
  std::uint32_t number = 0;
  std::string text;
  bool ours = false;  // It is in the default table of the config's family.
};

bool starts_junos_entry(const Words& words) {
  return is_one_of(words.peek(1), kJunosRouteTypes) ||
         (words.peek(1).empty() && looks_like_address(words.peek()) && contains(words.peek(), "/"));
}

std::vector<JunosEntry> junos_entries(const Device& device, const Section& section) {
  std::vector<JunosEntry> entries;
  bool default_table = true;
  bool ours = true;
  bool in_entry = false;
  for (const auto& [number, text] : section.lines) {
    const Words words(text);
    const std::string_view first = words.peek();
    if (first == "Routing" && words.peek(1) == "table:") {
      const std::string_view table = words.peek(2);
      ours = default_table &&
             is_one_of(table, device.ipv6 ? "default.inet6 inet6" : "default.inet inet");
      in_entry = false;
    } else if (first == "Logical") {
      default_table = false;
    } else if (first.ends_with(':') || is_one_of(first, "Destination Enabled")) {
      in_entry = in_entry && looks_like_address(first);
      if (in_entry) entries.back().text.append(" ").append(trimmed(text));
    } else if (starts_junos_entry(words)) {
      entries.push_back({number, std::string(trimmed(text)), ours});
      in_entry = true;
    } else if (in_entry) {
      entries.back().text.append(" ").append(trimmed(text));
    }
  }
  return entries;
}

// Junos leaves out trailing zeros: "10.1/16".
Range junos_prefix(std::string text, bool ipv6) {
  if (text == "default") return range_of(Key::kDst, ipv6);
  for (auto dots = std::ranges::count(text, '.'); !ipv6 && dots < 3 && contains(text, "/");
       ++dots) {
    text.insert(text.find('/'), ".0");
  }
  return prefix(text, ipv6);
}

// Reads "[NEXT-HOP] TYPE INDEX NHREF [NETIF]" as often as it comes.
Step junos_step(Device& device, Words& words, Range range) {
  Step step{Op::kRoute};
  std::optional<Value> via;
  while (!words.done()) {
    const std::string_view word = words.next();
    if (looks_like_address(word)) {
      const bool is_mac = std::ranges::count(word, ':') == 5 && !contains(word, "::");
      if (!is_mac && is_ipv6(word) == device.ipv6) via = address(word, device.ipv6);
      continue;
    }
    if (is_one_of(word, "dscd mdsc deny")) return drop(Reply::kNone);
    if (word == "rjct") return drop(std::nullopt);
    if (word == "locl" && range.lo == range.hi) device.addresses.push_back({range.lo});
    if (is_one_of(word, "locl recv bcst mcst")) return finish(Fate::kLocal);
    if (!is_one_of(word, "ucst rslv hold indr ulst idxd")) throw Unsupported("the next hop", word);
    number(words.next());
    number(words.next());
    if (is_one_of(word, "indr ulst idxd")) continue;
    step.hops.push_back({device.name(words.next()), std::exchange(via, std::nullopt)});
  }
  if (step.hops.empty()) throw Unsupported("a route that is cut off before its", "Next hop");
  return step;
}

std::string single_spaced(std::string_view text) {
  std::string result;
  for (Words words(text); !words.done();) result.append(words.next()).append(" ");
  return result;
}

}  // namespace

void read_junos(Device& device, const Section& section) {
  for (const JunosEntry& entry : junos_entries(device, section)) {
    at_line(device, section.file, entry.number, [&] {
      Words words(entry.text);
      const std::string destination(words.next());
      const bool ours =
          entry.ours && (destination == "default" || is_ipv6(destination) == device.ipv6);
      const LineId line = add_line(device, section.file, entry.number, single_spaced(entry.text),
                                   ours ? Line::Kind::kRoute : Line::Kind::kForeign);
      if (!ours) return;
      const std::string_view type = words.next();
      if (type == "ignr") return;
      words.next();
      // The kernel's own entries give way to those that were configured or learned.
      Route route{junos_prefix(destination, device.ipv6), {.line = line}, type == "perm" ? 1 : 0};
      try {
        route.rule.steps = {junos_step(device, words, route.prefix)};
      } catch (const Unsupported& error) {
        device.lines[line].unsupported = error.what();
        route.rule.steps = {finish(Fate::kUnknown)};
      }
      device.routes.push_back(std::move(route));
      device.has_routes = true;
    });
  }
}

}  // namespace nkprobe::imports
