// `iptables-save`, `ip6tables-save` and `iptables -S`.
#include <algorithm>

#include "agent/import/iptables_matches.hpp"
#include "agent/import/readers.hpp"
#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::string_view kOwnOptions =
    "-s --source --src -d --destination --dst -i --in-interface -o --out-interface -p --protocol "
    "-f --fragment";
// They change nothing that a model has.
constexpr std::string_view kInertTargets =
    "LOG NFLOG ULOG TRACE AUDIT LED TCPMSS TCPOPTSTRIP CHECKSUM CLASSIFY SECMARK CONNSECMARK SET "
    "RATEEST IDLETIMER ECN FLOWOFFLOAD";

struct IptablesRule {
  std::vector<IptablesModule> matches{IptablesModule{}};
  IptablesModule target;
  bool is_goto = false;

  explicit IptablesRule(Words& words) {
    IptablesModule* open = nullptr;
    while (!words.done()) {
      const IptablesOption option = next_option(words);
      if (is_one_of(option.name, "-m --match")) {
        open = &matches.emplace_back(IptablesModule{option.value()});
      } else if (is_one_of(option.name, "-j --jump -g --goto")) {
        is_goto = is_one_of(option.name, "-g --goto");
        target.name = option.value();
        open = &target;
      } else if (!is_one_of(option.name, "-c --set-counters")) {
        // In a file that was written by hand, "-p tcp" stands for "-m tcp" too.
        const bool own = is_one_of(option.name, kOwnOptions) ||
                         is_one_of(option.name, "--dport --sport --syn --icmp-type");
        (open == nullptr || own ? matches[0] : *open).options.push_back(option);
      }
    }
    std::vector<IptablesOption>& options = matches[0].options;
    std::stable_partition(options.begin(), options.end(), [](const IptablesOption& option) {
      return is_one_of(option.name, "-p --protocol");
    });
  }

  static IptablesOption next_option(Words& words) {
    IptablesOption option;
    option.negated = words.take("!");
    option.name = words.next();
    if (!option.name.starts_with('-')) throw UserError(quote(option.name) + " is not an option");
    if (is_one_of(option.name, "--comment --log-prefix --nflog-prefix --string")) {
      option.values.push_back(words.next());
    } else if (words.peek() == "!" && !words.peek(1).starts_with('-')) {  // The old place.
      option.negated = words.take("!");
    }
    while (!words.done() && words.peek() != "!" && !words.peek().starts_with('-')) {
      option.values.push_back(words.next());
    }
    return option;
  }
};

// "80", or a range, from which the device chooses.
Term translated_port(std::string_view text, Key address) {
  if (!contains(text, "-")) return constant(port_number(text));
  if (address == Key::kDst) throw Unsupported("the range of ports", text);
  return any_value();
}

// "10.0.0.1", "10.0.0.1:80", ":80", "[2001:db8::1]:80", and ranges of either.
void read_translation(Key key, std::string_view text, Draft& draft) {
  std::size_t colon = text.rfind(':');
  if (draft.ipv6() && colon != 0 && (colon == std::string_view::npos || text[colon - 1] != ']')) {
    colon = std::string_view::npos;
  }
  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  std::optional<Term> to;
  if (!host.empty()) {
    to = key == Key::kSrc && contains(host, "-") ? any_value()
                                                 : constant(address(host, draft.ipv6()));
  }
  std::optional<Term> port;
  if (colon != std::string_view::npos) port = translated_port(text.substr(colon + 1), key);
  draft.translate(key, to, port);
}

// "--set-xmark 0x4/0xc": the bits of the mask are cleared, and those of the value flipped.
void read_mark(Key key, const IptablesOption& option, Draft& draft) {
  const std::string_view text = option.value();
  const std::size_t slash = text.find('/');
  const Value value = number(text.substr(0, slash));
  const Value mask = slash == std::string_view::npos ? 0xffff'ffff : number(text.substr(slash + 1));
  const bool flips = option.name == "--set-xmark" && (value | mask) != mask;
  draft.then(set(key, flips ? any_value() : constant(value), static_cast<Unsigned>(value | mask)));
}

// Whether the target sets a mark or a header.
bool read_setting_target(const IptablesModule& target, Draft& draft) {
  if (const auto* mark = target.find("--set-xmark --set-mark");
      mark != nullptr && is_one_of(target.name, "MARK CONNMARK")) {
    read_mark(target.name == "MARK" ? Key::kMark : Key::kConnMark, *mark, draft);
  } else if (const auto* copy = target.find("--save-mark --restore-mark")) {
    const IptablesOption* mask = target.find("--mask --nfmask");
    const IptablesOption* other = target.find("--ctmask");
    if (mask != nullptr && other != nullptr && mask->value() != other->value()) return false;
    const bool saves = copy->name == "--save-mark";
    draft.then(set(saves ? Key::kConnMark : Key::kMark,
                   copy_of(saves ? Key::kMark : Key::kConnMark),
                   mask != nullptr ? static_cast<Unsigned>(number(mask->value())) : 0xffff'ffff));
  } else if (const auto* dscp = target.find("--set-dscp --set-dscp-class")) {
    draft.then(set(Key::kDscp, constant(dscp_number(dscp->value()))));
  } else if (const auto* ttl = target.find("--ttl-set --hl-set")) {
    draft.then(set(Key::kTtl, constant(number(ttl->value(), 255))));
  } else if (const auto* tos = target.find("--set-tos")) {
    const Test bits = number_test(Key::kTtl, tos->value());
    draft.then(set(Key::kDscp, constant(bits.values.lowest() / 4), bits.mask.value_or(0xff) >> 2U));
  } else if (target.name == "NOTRACK" || target.find("--notrack") != nullptr) {
    draft.then(set(Key::kState, constant(kStateUntracked), kStateTracking));
  } else {
    return target.name == "CT";
  }
  return true;
}

class IptablesReader {
 public:
  IptablesReader(Device& device, const Section& section)
      : device_(device), section_(section), ours_(is_ours()) {}

  void read() {
    for (const TextLine& line : section_.lines) {
      at_line(device_, section_.file, line.number, [&] { read_line(line); });
    }
    at_line(device_, section_.file, section_.lines.back().number, [&] {
      if (needs_commit_) throw UserError("the table has no COMMIT; was the file cut?");
    });
  }

 private:
  // A file that shows no family is taken to be of the config's.
  bool is_ours() const {
    for (const TextLine& line : section_.lines) {
      if (const auto family = family_of(line.text)) return *family == device_.ipv6;
    }
    return true;
  }

  static std::optional<bool> family_of(std::string_view text) {
    if (text.starts_with('#')) {
      if (!contains(text, "Generated by ip")) return std::nullopt;
      return contains(text, "ip6tables");
    }
    for (Words words(text); !words.done();) {
      const std::string_view word = words.next();
      if (is_one_of(word, "-s -d") && looks_like_address(words.peek()))
        return is_ipv6(words.peek());
      if (is_one_of(word, "--icmp-type --icmpv6-type")) return word != "--icmp-type";
    }
    return std::nullopt;
  }

  void read_line(const TextLine& line) {
    Words words(line.text);
    if (words.peek().starts_with('[')) words.next();  // Counters.
    const std::string_view first = words.next();
    if (first.starts_with('#')) {
      if (const auto family = family_of(line.text)) ours_ = *family == device_.ipv6;
      over_nftables_ =
          over_nftables_ || contains(line.text, "nf_tables") || contains(line.text, "xtables-save");
      if (contains(line.text, "legacy tables present")) {
        device_.note("The device also has iptables-legacy tables; give it their dump too.");
      }
    } else if (first.starts_with('*')) {
      if (needs_commit_) throw UserError("the table before this one has no COMMIT");
      table_ = first.substr(1);
      needs_commit_ = true;
      chains_.clear();
      if (ours_ && over_nftables_) device_.iptables_tables.insert(table_);
    } else if (first == "COMMIT") {
      needs_commit_ = false;
    } else if (first.starts_with(':')) {
      declare(first.substr(1), words.next(), line);
    } else if (first == "-P" || first == "-N") {
      const std::string_view name = words.next();
      declare(name, first == "-N" ? "-" : words.next(), line);
    } else if (first == "-A" || first == "--append") {
      append(words, line);
    } else {
      throw UserError(quote(trimmed(line.text)) +
                      " is no line of 'iptables-save'; was it cut or wrapped?");
    }
  }

  static std::optional<HookPoint> hook_point(std::string_view chain) {
    if (chain == "PREROUTING") return HookPoint::kPrerouting;
    if (chain == "INPUT") return HookPoint::kInput;
    if (chain == "FORWARD") return HookPoint::kForward;
    if (chain == "OUTPUT") return HookPoint::kOutput;
    return chain == "POSTROUTING" ? std::optional(HookPoint::kPostrouting) : std::nullopt;
  }

  ChainId declare(std::string_view name, std::string_view policy, const TextLine& line) {
    const auto [at, added] = chains_.try_emplace(std::string(name));
    if (!added)
      throw UserError("the chain " + quote(name) + " is declared twice, or after its use");
    const ChainId chain = at->second = device_.new_chain();
    const std::optional<HookPoint> point = hook_point(name);
    if (!point || !ours_) return chain;
    if (!is_one_of(policy, "ACCEPT DROP -")) throw UserError(quote(policy) + " is no policy");
    const bool stated = policy == "DROP" || (policy == "ACCEPT" && table_ == "filter");
    const LineId id =
        stated ? add_line(device_, section_.file, line.number, line.text, Line::Kind::kPolicy)
               : kNoLine;
    const Value priority =
        named_number(table_, "raw 0 mangle 150 nat 200 filter 300 security 350", 350);
    device_.hooks.push_back({*point, with_policy(device_, chain, policy != "DROP", id),
                             priority - 300, table_ == "nat"});
    return chain;
  }

  void append(Words& words, const TextLine& line) {
    const std::string name(words.next());
    if (!chains_.contains(name) && !hook_point(name)) {
      throw UserError("the chain " + quote(name) + " is not declared");
    }
    if (!chains_.contains(name)) {
      if (ours_ && table_ == "filter") {
        device_.note("No policy is given for " + name + ", so it is taken to be ACCEPT.");
      }
      declare(name, "-", line);
    }
    const ChainId chain = chains_.at(name);
    Draft draft(device_, add_line(device_, section_.file, line.number, line.text));
    if (!ours_) return draft.never();
    const IptablesRule rule(words);
    for (const IptablesModule& match : rule.matches) {
      draft.match([&] { read_iptables_match(match, draft, chain, recent_); });
    }
    draft.act([&] { read_target(rule, name, draft); });
    draft.close(chain);
  }

  void read_target(const IptablesRule& rule, std::string_view chain, Draft& draft) {
    const IptablesModule& target = rule.target;
    const std::string_view name = target.name;
    if (const auto user = chains_.find(name); user != chains_.end()) {
      draft.then(enter(rule.is_goto ? Op::kGoto : Op::kJump, user->second));
    } else if (name == "ACCEPT" || name == "RETURN") {
      draft.then({name == "ACCEPT" ? Op::kAccept : Op::kReturn});
    } else if (name == "DROP") {
      draft.then(drop(Reply::kNone));
    } else if (name == "REJECT") {
      const IptablesOption* with = target.find("--reject-with");
      draft.then(drop(with != nullptr ? reject_reply(with->value()) : Reply::kIcmpUnreachable));
    } else if (is_one_of(name, "DNAT SNAT MASQUERADE REDIRECT NETMAP")) {
      read_nat_target(target, chain, draft);
    } else if (!name.empty() && !is_one_of(name, kInertTargets) &&
               !read_setting_target(target, draft)) {
      throw Unsupported("the target", name);
    }
  }

  void read_nat_target(const IptablesModule& target, std::string_view chain, Draft& draft) {
    const std::string_view name = target.name;
    const IptablesOption* to =
        target.find("--to --to-destination --to-source --to-ports --to-port");
    const bool source =
        is_one_of(name, "SNAT MASQUERADE") || (name == "NETMAP" && chain == "POSTROUTING");
    const Key key = source ? Key::kSrc : Key::kDst;
    if (!source && target.find("--random") != nullptr) throw Unsupported("the option", "--random");
    if (is_one_of(name, "MASQUERADE REDIRECT")) {
      draft.then(
          enter(Op::kJump, device_.chain_in(source ? device_.masquerade : device_.redirect)));
      draft.translate(
          key, std::nullopt,
          to != nullptr ? std::optional(translated_port(to->value(), key)) : std::nullopt);
    } else if (to == nullptr || (name == "NETMAP" && !hook_point(chain))) {
      throw Unsupported("this use of", name);
    } else if (name == "NETMAP") {
      const Range range = prefix(to->value(), device_.ipv6);
      draft.translate(
          key, Term{Term::Kind::kPrefixMap, range.lo, key, prefix_length(range, device_.ipv6)},
          std::nullopt);
    } else {
      read_translation(key, to->value(), draft);
    }
  }

  Device& device_;
  const Section& section_;
  bool ours_;
  bool needs_commit_ = false;
  bool over_nftables_ = false;
  std::string table_ = "filter";
  std::map<std::string, ChainId, std::less<>> chains_;
  RecentLists recent_;
};

}  // namespace

void read_iptables(Device& device, const Section& section) {
  IptablesReader(device, section).read();
}

}  // namespace nkprobe::imports
