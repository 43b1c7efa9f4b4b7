#include "agent/config/hint_text.hpp"

#include <absl/container/btree_set.h>
#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <utility>

#include "agent/config/hint_words.hpp"
#include "agent/model/services.hpp"
#include "agent/model/values.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr int kMostScatteredBits = 8;  // Of a mask that is not contiguous; each doubles the hints.
constexpr std::size_t kLongestRow = 4096;
constexpr Value kHighestPort = 65535;

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

bool announces_ports(std::string_view name) {
  if (is_one_of(name, {"in_port", "in-port", "switchport", "transport", "export", "import",
                       "support", "report"})) {
    return false;
  }
  return name.ends_with("port") || name.ends_with("ports") || name.ends_with("port-range") ||
         is_one_of(name, {"eq", "neq", "gt", "lt", "range", "dpt", "dpts", "spt", "spts", "tp_dst",
                          "tp_src", "tcp_dst", "tcp_src", "udp_dst", "udp_src"});
}

std::vector<std::string_view> cells_of(std::string_view line, char separator) {
  std::vector<std::string_view> cells;
  bool quoted = false;
  std::size_t start = 0;
  for (std::size_t at = 0; at < line.size(); ++at) {
    quoted = quoted != (line[at] == '"');
    if (line[at] != separator || quoted) continue;
    cells.push_back(line.substr(start, at - start));
    start = at + 1;
  }
  cells.push_back(line.substr(start));
  return cells;
}

class HintReader {
 public:
  void read(std::string_view line) {
    before_.clear();
    previous_ = {};
    // In JSON a key and its values can be lines apart.
    if (line.find_first_of("\"[]{}") == std::string_view::npos && !in_json_list_) keyword_.clear();
    const std::string_view whole = line;
    while (const std::optional<HintWord> word = take_hint_word(line)) {
      if (word->gap.find('(') != std::string_view::npos) keyword_.clear();
      if (word->kind == Kind::kName) read_name(lowercase(word->text), word->gap);
      if (word->kind == Kind::kNumber) read_number(*word);
      if (word->kind == Kind::kIpv4 || word->kind == Kind::kIpv6) read_address(*word);
      previous_ = *word;
    }
    in_json_list_ =
        whole.ends_with('[') || (in_json_list_ && whole.find(']') == std::string_view::npos);
    if (!port_columns_.empty()) {
      read_row(whole);
    } else if (size() == 0 && !unsettled_) {
      read_heading(whole);
    }
  }

  std::size_t size() const { return ipv4_.size() + ipv6_.size() + ports_.size(); }

  TextHints finish() {
    settle();
    return {
        {ipv4_.begin(), ipv4_.end()}, {ipv6_.begin(), ipv6_.end()}, {ports_.begin(), ports_.end()}};
  }

 private:
  using Kind = HintWord::Kind;

  bool follows_address() const {
    return previous_.kind == Kind::kIpv4 || previous_.kind == Kind::kIpv6;
  }

  void add(Kind kind, Range range) {
    (kind == Kind::kIpv4 ? ipv4_ : ipv6_).insert(range);
    if (size() > kMaxHintsInFile) {
      throw UserError(fmt::format("a file may have at most {} hints", grouped(kMaxHintsInFile)));
    }
  }
  void add_port(Value port) {
    if (port >= 0 && port <= kHighestPort) ports_.insert({port, port});
  }

  // An address is a host, unless a later word makes it the start of a block.
  void settle() {
    if (const std::optional<HintWord> host = std::exchange(unsettled_, {})) {
      add(host->kind, {host->value, host->value});
    }
  }

  void add_block(const HintWord& address, Unsigned host_bits) {
    const auto host = static_cast<Value>(host_bits);
    if (unsettled_ && unsettled_->value == address.value && (address.value & host) == 0) {
      unsettled_.reset();
    }
    add(address.kind, {address.value & ~host, address.value | host});
  }

  void add_masked(HintWord address, std::uint32_t wildcard) {
    const std::uint32_t low = wildcard & ~(wildcard + 1);
    const std::uint32_t scattered = wildcard & ~low;
    add_block(address, low);
    if (std::popcount(scattered) > kMostScatteredBits) return;
    const Value fixed = address.value & ~Value{wildcard};
    for (std::uint32_t bits = scattered; bits != 0; bits = (bits - 1) & scattered) {
      address.value = fixed | bits;
      add_block(address, low);
    }
  }

  // Returns whether the word can be nothing but a mask.
  bool read_mask(const HintWord& word) {
    const auto bits = static_cast<std::uint32_t>(word.value);
    const bool ones_first = (~bits & (~bits + 1)) == 0 && bits != 0;
    const bool ones_last = (bits & (bits + 1)) == 0;
    const std::uint32_t first_byte = bits >> 24U;
    const bool netmask = ones_first || first_byte == 255;
    if (before_.empty() || bits == 0 || !(netmask || ones_last || first_byte == 0)) return false;
    const std::uint32_t wildcard = netmask ? ~bits : bits;
    // `route -n` has the gateway between a network and its mask.
    const bool skips = netmask && before_.size() == 2 && (before_[0].value & wildcard) == 0;
    if (skips) add_masked(before_[0], wildcard);
    const bool certain = first_byte == 0 || first_byte == 255 || word.gap == "/";
    const Value address = before_.back().value;
    if (address != 0 && ((certain && !skips) || (address & wildcard) == 0))
      add_masked(before_.back(), wildcard);
    if (certain && unsettled_ && unsettled_->value == 0) unsettled_.reset();
    return certain;
  }

  void read_address(const HintWord& word) {
    keyword_.clear();
    if (word.kind == Kind::kIpv4 && read_mask(word)) {
      before_.clear();
      return;
    }
    if (unsettled_ && previous_.kind == word.kind && previous_.value <= word.value &&
        is_one_of(trimmed(word.gap), {"-", "..", "–"})) {
      unsettled_.reset();
      add(word.kind, {previous_.value, word.value});
      return;
    }
    settle();
    unsettled_ = word;
    if (before_.size() == 2) before_.erase(before_.begin());
    if (word.kind == Kind::kIpv4) before_.push_back(word);
  }

  void read_number(const HintWord& word) {
    const bool slash = word.gap.find('/') != std::string_view::npos;
    const bool named_length = is_one_of(keyword_, {"len", "prefixlen", "length", "masklen"});
    if (follows_address() && is_one_of(word.gap, {":", "]:", "."})) {
      add_port(word.value);
    } else if (unsettled_ && (follows_address() || named_length)) {
      const HintWord address = *unsettled_;
      const Value spare = (address.kind == Kind::kIpv4 ? 32 : 128) - word.value;
      if (word.value == 0 && slash) unsettled_.reset();
      if (spare < 0 || word.value == 0) return;
      const Unsigned host = (Unsigned{1} << static_cast<unsigned>(spare)) - 1;
      const bool plausible = word.value >= 8 && (static_cast<Unsigned>(address.value) & host) == 0;
      if (slash || named_length || plausible) add_block(address, host);
      if (slash) before_.clear();
      keyword_.clear();
    } else if (announces_ports(keyword_) || (slash && is_one_of(keyword_, {"tcp", "udp"}))) {
      add_port(word.value + (keyword_ == "gt" ? 1 : 0) - (keyword_ == "lt" ? 1 : 0));
    }
  }

  void read_name(std::string name, std::string_view gap) {
    if (previous_.kind == Kind::kNumber && gap == "/" && is_one_of(name, {"tcp", "udp"})) {
      add_port(previous_.value);
    } else if (announces_ports(keyword_)) {
      if (is_one_of(name, {"right", "set", "is"})) return;
      if (const std::optional<Value> port = service_port(name)) return add_port(*port);
    }
    keyword_ = std::move(name);
  }

  // A spreadsheet says once, in a heading, which of its numbers are ports.
  void read_heading(std::string_view line) {
    if (line.find_first_of("0123456789:{[") != std::string_view::npos) return;
    const std::size_t mark = line.find_first_of(",;\t|");
    if (mark == std::string_view::npos && line.find(' ') != std::string_view::npos) return;
    separator_ = mark == std::string_view::npos ? '\n' : line[mark];
    for (std::string_view cell : cells_of(line, separator_)) {
      bool ports = false;
      while (const std::optional<HintWord> word = take_hint_word(cell)) {
        const std::string name = lowercase(word->text);
        ports = ports || (name.find("port") != std::string::npos && announces_ports(name));
      }
      port_columns_.push_back(ports);
    }
    if (std::ranges::count(port_columns_, true) == 0) port_columns_.clear();
  }

  void read_row(std::string_view line) {
    row_.append(line).push_back(' ');
    const bool cell_goes_on = std::ranges::count(row_, '"') % 2 == 1 && row_.size() < kLongestRow;
    if (cell_goes_on) return;
    const std::string row = std::exchange(row_, {});
    std::vector<std::string_view> cells = cells_of(row, separator_);
    for (std::size_t column = 0; column < std::min(cells.size(), port_columns_.size()); ++column) {
      if (!port_columns_[column]) continue;
      while (const std::optional<HintWord> word = take_hint_word(cells[column])) {
        add_port(word->kind == Kind::kNumber ? word->value : service_port(word->text).value_or(-1));
      }
    }
  }

  absl::btree_set<Range> ipv4_;
  absl::btree_set<Range> ipv6_;
  absl::btree_set<Range> ports_;
  HintWord previous_;
  std::optional<HintWord> unsettled_;
  std::vector<HintWord> before_;  // The line's last two IPv4 addresses, which a mask may be for.
  std::string keyword_;           // The last name, which says what the numbers after it are.
  bool in_json_list_ = false;
  char separator_ = 0;
  std::string row_;                 // A quoted cell can hold a line break.
  std::vector<bool> port_columns_;  // Empty unless a heading names one.
};

// In a plain list, a slip would silently cost the hint that the user relies on.
void refuse_mistyped_address(std::string_view line) {
  if (line.find_first_not_of("0123456789abcdefABCDEF.:/") != std::string_view::npos) return;
  const std::size_t slash = line.find('/');
  const bool ipv6 = line.find("::") != std::string_view::npos;
  if (!ipv6 && (std::ranges::count(line.substr(0, slash), '.') != 3 ||
                line.find(':') != std::string_view::npos))
    return;
  std::string_view rest = line;
  const HintWord address = take_hint_word(rest).value_or(HintWord{});
  const HintWord length = take_hint_word(rest).value_or(HintWord{});
  const bool sound =
      address.kind == (ipv6 ? HintWord::Kind::kIpv6 : HintWord::Kind::kIpv4) &&
      (slash == std::string_view::npos || length.kind == HintWord::Kind::kIpv4 ||
       (length.kind == HintWord::Kind::kNumber && length.value <= (ipv6 ? 128 : 32)));
  if (!sound) parse_values(ipv6 ? Header::kIpv6Dst : Header::kIpDst, line);
}

}  // namespace

TextHints hints_in_text(std::string_view text, const std::string& name) {
  HintReader reader;
  bool has_lines = false;
  for (std::size_t number = 1; !text.empty(); ++number) {
    const std::string_view whole = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), whole.size() + 1));
    const std::string_view line = trimmed(whole);
    if (line.empty() || line[0] == '#') continue;
    has_lines = true;
    try {
      refuse_mistyped_address(line);
      reader.read(whole);
    } catch (const UserError& error) {
      throw UserError(fmt::format("{}:{}: {}", printable(name), number, error.what()));
    }
  }
  TextHints hints = reader.finish();
  if (has_lines && reader.size() == 0) {
    throw UserError(printable(name) + " has no address, prefix or port to take as a hint");
  }
  return hints;
}

}  // namespace nkprobe
