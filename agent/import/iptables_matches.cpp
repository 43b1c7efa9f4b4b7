#include "agent/import/iptables_matches.hpp"

#include <algorithm>

#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "probes/headers.hpp"

namespace nkprobe::imports {
namespace {

constexpr unsigned kMostRecentLists = 100;

// "22", "1024:", or several between commas.
ValueSet iptables_ports(std::string_view text) {
  std::vector<Range> ranges;
  for (const std::string_view part : split(text, ',')) {
    const std::size_t colon = part.find(':');
    const std::string_view low = part.substr(0, colon);
    const std::string_view high = part.substr(colon + 1);
    ranges.push_back(
        {low.empty() ? 0 : port_number(low), high.empty() ? 65535 : port_number(high)});
  }
  return ValueSet(std::move(ranges));
}

// The union of the bits that the names between commas have in a list.
Unsigned named_bits(std::string_view names, Value (*bit_of)(std::string_view)) {
  Unsigned bits = 0;
  for (const std::string_view name : split(names, ',')) bits |= static_cast<Unsigned>(bit_of(name));
  return bits;
}

Value state_bit(std::string_view name) {
  return named_number(
      name, "invalid 1 established 2 related 4 new 8 untracked 64 snat 128 dnat 256", 511);
}

Test address_list(Key key, std::string_view text, bool ipv6) {
  if (!contains(text, ",")) return address_test(key, text, ipv6);
  std::vector<Range> ranges;
  for (const std::string_view part : split(text, ',')) ranges.push_back(prefix(part, ipv6));
  return {key, ValueSet(std::move(ranges))};
}

Test address_types(Key key, std::string_view names) {
  std::vector<Value> types;
  for (const std::string_view name : split(names, ',')) {
    if (name == "ANYCAST") continue;
    types.push_back(named_number(name, "unicast 0 local 1 broadcast 2 multicast 3", kMulticast));
  }
  return one_of(key, types);
}

std::optional<Test> address_option(const IptablesOption& option, Draft& draft) {
  const std::string_view name = option.name;
  const Key key =
      is_one_of(name, "-s --source --src --src-range --ctorigsrc") ? Key::kSrc : Key::kDst;
  if (is_one_of(name, "-s --source --src -d --destination --dst --ctorigsrc --ctorigdst")) {
    Test test = address_list(key, option.value(), draft.ipv6());
    test.as_sent = name.starts_with("--ctorig");
    return test;
  }
  if (is_one_of(name, "--src-range --dst-range")) {
    const std::string_view text = option.value();
    const std::size_t dash = text.find('-');
    return Test{key, ValueSet(Range{address(text.substr(0, dash), draft.ipv6()),
                                    address(text.substr(dash + 1), draft.ipv6())})};
  }
  if (is_one_of(name, "-i --in-interface -o --out-interface")) {
    std::string interface(unquoted(option.value()));
    if (interface.ends_with('+')) interface.back() = '*';
    return equals(is_one_of(name, "-i --in-interface") ? Key::kIn : Key::kOut,
                  draft.device().name(interface));
  }
  if (name == "--src-type") return address_types(Key::kSrcType, option.value());
  if (name == "--dst-type") return address_types(Key::kDstType, option.value());
  if (name == "--mac-source") return equals(Key::kEthSrc, mac_address(option.value()));
  return std::nullopt;
}

std::optional<Test> transport_option(const IptablesOption& option, const Draft& draft) {
  const std::string_view name = option.name;
  const bool source =
      is_one_of(name, "--sport --source-port --sports --source-ports --ctorigsrcport");
  if (source ||
      is_one_of(name, "--dport --destination-port --dports --destination-ports --ctorigdstport")) {
    if (!draft.has_ports()) throw Unsupported("outside TCP and UDP, the option", name);
    return Test{.key = source ? Key::kSport : Key::kDport,
                .values = iptables_ports(option.value()),
                .as_sent = name.starts_with("--ctorig")};
  }
  if (name == "--syn") return masked(Key::kTcpFlags, probes::kTcpSyn, 0x17, false);
  if (name == "--tcp-flags") {
    const Unsigned set = named_bits(option.value(1), tcp_flag);
    return Test{Key::kTcpFlags, ValueSet::of(static_cast<Value>(set)), false,
                named_bits(option.value(), tcp_flag)};
  }
  if (is_one_of(name, "-p --protocol --ctproto")) {
    if (is_one_of(option.value(), "all 0 ip")) return Test{Key::kProto, ValueSet::all()};
    return equals(Key::kProto, protocol_number(option.value()));
  }
  return std::nullopt;
}

std::optional<Test> other_option(std::string_view module, const IptablesOption& option) {
  const std::string_view name = option.name;
  if (is_one_of(name, "--state --ctstate")) {
    return has_any_bit(Key::kState, named_bits(option.value(), state_bit));
  }
  if (name == "--ctdir") {
    return Test{Key::kPhase, ValueSet::of(kEstablished), option.value() == "ORIGINAL"};
  }
  if (name == "--mark") {
    return number_test(module == "mark" ? Key::kMark : Key::kConnMark, option.value());
  }
  if (is_one_of(name, "--dscp --dscp-class"))
    return equals(Key::kDscp, dscp_number(option.value()));
  if (is_one_of(name, "-f --fragment")) return equals(Key::kFragment, 1);
  if (name.starts_with("--ttl-") || name.starts_with("--hl-")) {
    const Value ttl = number(option.value(), 255);
    if (name.ends_with("lt")) return Test{Key::kTtl, ValueSet(Range{0, ttl - 1})};
    if (name.ends_with("gt")) return Test{Key::kTtl, ValueSet(Range{ttl + 1, 255})};
    return equals(Key::kTtl, ttl);
  }
  return std::nullopt;
}

Tests tests_of_option(std::string_view module, const IptablesOption& option, Draft& draft) {
  if (auto test = address_option(option, draft)) return {*test};
  if (auto test = transport_option(option, draft)) return {*test};
  if (auto test = other_option(module, option)) return {*test};
  if (is_one_of(option.name, "--icmp-type --icmpv6-type")) {
    if (option.value() == "any" || (!draft.ipv6() && option.value() == "255")) return {};
    return icmp_tests(option.value(), draft.ipv6());
  }
  if (option.name == "--tos") {
    const Test tos = number_test(Key::kTtl, option.value());
    const Value value = tos.values.lowest();
    const Unsigned mask = tos.mask.value_or(0xff);
    return {masked(Key::kDscp, value / 4, mask >> 2U, false),
            masked(Key::kEcn, value % 4, mask & 3U, false)};
  }
  if (option.name == "--pkt-type") {
    return {address_types(Key::kDstType,
                          option.value() == "unicast" ? "unicast,local" : option.value())};
  }
  throw Unsupported("the option", option.name);
}

void read_match_option(std::string_view module, const IptablesOption& option, Draft& draft) {
  if (option.name != "--ports") {
    return draft.require_all(tests_of_option(module, option, draft), option.negated);
  }
  if (!draft.has_ports()) throw Unsupported("outside TCP and UDP, the option", option.name);
  const ValueSet ports = iptables_ports(option.value());
  draft.require_all({{Key::kDport, ports, true}, {Key::kSport, ports, true}}, !option.negated);
}

// At an idle device, a list holds only what this very packet has put there.
void read_recent(const IptablesModule& module, Draft& draft, ChainId chain, RecentLists& lists) {
  const IptablesOption* verb = module.find("--set --rcheck --update --remove");
  if (verb == nullptr || lists.size() == kMostRecentLists) throw Unsupported("the match", "recent");
  const IptablesOption* name = module.find("--name");
  const std::string list = std::string(name != nullptr ? name->value() : "DEFAULT") +
                           (module.find("--rdest") != nullptr ? " by destination" : "");
  const Unsigned bit = Unsigned{1} << lists.try_emplace(list, lists.size()).first->second;
  if (verb->name == "--set") {
    draft.then(set(Key::kRecent, constant(static_cast<Value>(bit)), bit));
    draft.emit(chain);
    if (verb->negated) draft.never();
    return;
  }
  const IptablesOption* hits = module.find("--hitcount");
  if (hits != nullptr && number(hits->value()) > 1) return draft.at_idle(verb->negated);
  draft.require(has_any_bit(Key::kRecent, bit), verb->negated);
  draft.line().read_as_idle = true;
}

// Whether the first packet of an idle device matches.
bool matches_when_idle(const IptablesModule& module) {
  if (const IptablesOption* above = module.find("--hashlimit-above --connlimit-above")) {
    return above->negated != (above->value() == "0");
  }
  const IptablesOption* limit = module.find("--limit --hashlimit-upto --connlimit-upto");
  return limit == nullptr || !limit->negated;
}

}  // namespace

std::string_view IptablesOption::value(std::size_t index) const {
  if (index >= values.size()) throw UserError(quote(name) + " lacks its value; was the line cut?");
  return values[index];
}

const IptablesOption* IptablesModule::find(std::string_view spaced_names) const {
  const auto found = std::ranges::find_if(
      options, [&](const IptablesOption& option) { return is_one_of(option.name, spaced_names); });
  return found == options.end() ? nullptr : &*found;
}

void read_iptables_match(const IptablesModule& module, Draft& draft, ChainId chain,
                         RecentLists& lists) {
  if (module.name == "comment") return;
  if (module.name == "recent") return read_recent(module, draft, chain, lists);
  if (is_one_of(module.name, "limit hashlimit connlimit")) {
    return draft.at_idle(matches_when_idle(module));
  }
  // A probe has no extension header, comes in the clear, and is routed.
  if (is_one_of(module.name, "rt frag hbh dst")) return draft.never();
  if (const auto* way = module.find("--dir");
      module.name == "policy" && way != nullptr && way->value() == "in") {
    const IptablesOption* policy = module.find("--pol");
    if (policy == nullptr || policy->value() != "none") draft.never();
    return;
  }
  if (const auto* bridged = module.find("--physdev-is-bridged");
      bridged != nullptr && (!bridged->negated || module.options.size() == 1)) {
    if (!bridged->negated) draft.never();
    return;
  }
  if (module.name == "rpfilter") {
    const Value least = module.find("--loose") != nullptr ? kOtherWayBack : kSameWayBack;
    return draft.require({Key::kReversePath, ValueSet(Range{least, kSameWayBack})},
                         module.find("--invert") != nullptr);
  }
  if (!module.name.empty() &&
      !is_one_of(module.name,
                 "tcp udp icmp icmp6 icmpv6 multiport iprange state conntrack addrtype mark "
                 "connmark dscp tos ttl hl mac pkttype")) {
    throw Unsupported("the match", module.name);
  }
  for (const IptablesOption& option : module.options) {
    draft.match([&] { read_match_option(module.name, option, draft); });
  }
}

}  // namespace nkprobe::imports
