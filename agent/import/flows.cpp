// Open vSwitch: `ovs-ofctl dump-flows`, in any version of OpenFlow.
#include <algorithm>

#include "agent/import/draft.hpp"
#include "agent/import/readers.hpp"
#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr int kDefaultFlowPriority = 32768;
constexpr Value kTagPresent = 0x1000;
constexpr std::string_view kFlowStatistics =
    "cookie duration n_packets n_bytes idle_age hard_age idle_timeout hard_timeout importance "
    "send_flow_rem check_overlap reset_counts no_packet_counts no_byte_counts n_offload_packets "
    "n_offload_bytes";

// The parts between commas and spaces that no bracket or quote holds.
std::vector<std::string_view> flow_parts(std::string_view text) {
  std::vector<std::string_view> parts;
  std::size_t start = 0;
  int depth = 0;
  bool quoted = false;
  for (std::size_t i = 0; i <= text.size(); ++i) {
    const char c = i < text.size() ? text[i] : ',';
    if (c == '"') quoted = !quoted;
    depth += quoted ? 0 : c == '(' ? 1 : c == ')' ? -1 : 0;
    if (quoted || depth > 0 || (c != ',' && c != ' ' && c != '\t')) continue;
    if (i > start) parts.push_back(text.substr(start, i - start));
    start = i + 1;
  }
  if (quoted || depth != 0)
    throw UserError("a bracket or a quote is not closed; was the line cut?");
  return parts;
}

// "name=value", "name:value" or "name(value)".
std::pair<std::string_view, std::string_view> name_and_value(std::string_view part) {
  const std::size_t at = part.find_first_of("=:(");
  if (at == std::string_view::npos) return {part, ""};
  return {part.substr(0, at), part.substr(at + 1, part.size() - at - (part[at] == '(' ? 2 : 1))};
}

Key flow_key(std::string_view field) {
  std::string name = lowercase(field);
  for (const std::string_view start : {"nxm_of_", "nxm_nx_", "oxm_of_"}) {
    if (name.starts_with(start)) name.erase(0, start.size());
  }
  if (name.starts_with("reg")) {
    return static_cast<Key>(field_of(Key::kRegister) + number(name.substr(3), kRegisters - 1));
  }
  for (const auto& [names, key] : std::initializer_list<std::pair<std::string_view, Key>>{
           {"nw_dst ip_dst ipv4_dst ipv6_dst", Key::kDst},
           {"nw_src ip_src ipv4_src ipv6_src", Key::kSrc},
           {"dl_dst eth_dst", Key::kEthDst},
           {"dl_src eth_src", Key::kEthSrc},
           {"in_port in_port_oxm", Key::kIn},
           {"nw_proto ip_proto", Key::kProto},
           {"tp_dst tcp_dst udp_dst", Key::kDport},
           {"tp_src tcp_src udp_src", Key::kSport},
           {"icmp_type icmpv6_type", Key::kIcmpType},
           {"icmp_code icmpv6_code", Key::kIcmpCode},
           {"ip_dscp", Key::kDscp},
           {"nw_ecn ip_ecn", Key::kEcn},
           {"nw_ttl ip_ttl", Key::kTtl},
           {"metadata", Key::kMetadata},
           {"pkt_mark", Key::kMark}}) {
    if (is_one_of(name, names)) return key;
  }
  throw Unsupported("the field", field);
}

// A value of the key, with any mask.
Test flow_test(Key key, std::string_view text, Draft& draft) {
  const std::size_t slash = text.find('/');
  if (key == Key::kIn) return equals(key, draft.device().name(unquoted(text)));
  if (is_address(key)) return address_test(key, text, draft.ipv6());
  if (key != Key::kEthDst && key != Key::kEthSrc) return number_test(key, text);
  const Value mac = mac_address(text.substr(0, slash));
  if (slash == std::string_view::npos) return equals(key, mac);
  return masked(key, mac, static_cast<Unsigned>(mac_address(text.substr(slash + 1))), false);
}

// A probe's tag has priority 0.
Test vlan_test(std::string_view name, std::string_view text) {
  Test tci = number_test(Key::kMark, text);
  if (name == "dl_vlan")
    return equals(Key::kVlan, tci.values.contains(0xffff) ? kUntagged : tci.values.lowest());
  const auto mask = static_cast<Value>(tci.mask.value_or(0xffff));
  std::vector<Value> ids;
  for (Value id = kUntagged; id < kTagPresent; ++id) {
    if (tci.values.contains((id == kUntagged ? 0 : id | kTagPresent) & mask)) ids.push_back(id);
  }
  return one_of(Key::kVlan, ids);
}

// "+syn-ack", "syn|ack" or "0x2/0x12".
Test flow_flags_test(std::string_view text) {
  const std::size_t slash = text.find('/');
  if (as_number(text.substr(0, slash))) {
    const auto mask = slash == std::string_view::npos ? 0xfff : number(text.substr(slash + 1));
    return masked(Key::kTcpFlags, number(text.substr(0, slash)), static_cast<Unsigned>(mask),
                  false);
  }
  Value value = 0;
  Value mask = text.starts_with('+') || text.starts_with('-') ? 0 : 0xfff;
  while (!text.empty()) {
    const std::string_view flag = text.substr(0, text.find_first_of("+-|", 1));
    const Value bit = tcp_flag(flag.substr(contains("+-|", flag.substr(0, 1)) ? 1 : 0));
    mask |= bit;
    if (!flag.starts_with('-')) value |= bit;
    text.remove_prefix(flag.size());
  }
  return masked(Key::kTcpFlags, value, static_cast<Unsigned>(mask), false);
}

void read_flow_match(std::string_view name, std::string_view value, Draft& draft) {
  constexpr std::string_view kFour = "ip tcp udp icmp sctp igmp";
  constexpr std::string_view kSix = "ipv6 tcp6 udp6 icmp6 sctp6";
  if (is_one_of(name, draft.ipv6() ? kSix : kFour)) {
    if (name.starts_with("ip")) return;
    draft.require(
        equals(Key::kProto, protocol_number(name.substr(0, name == "icmp6" ? 5 : name.find('6')))));
  } else if (is_one_of(name, draft.ipv6() ? kFour : kSix) ||
             is_one_of(name, "arp rarp mpls mplsm")) {
    draft.never();
  } else if (is_one_of(name, "dl_type eth_type")) {
    if (number(value) != (draft.ipv6() ? 0x86dd : 0x0800)) draft.never();
  } else if (is_one_of(name, "dl_vlan vlan_tci vlan_vid")) {
    draft.require(vlan_test(name, value));
  } else if (is_one_of(name, "dl_vlan_pcp vlan_pcp")) {
    value == "0" ? draft.require(equals(Key::kVlan, kUntagged), true) : draft.never();
  } else if (name == "nw_tos") {
    draft.require(equals(Key::kDscp, number(value, 255) / 4));
  } else if (name == "tcp_flags") {
    draft.require(flow_flags_test(value));
  } else if (is_one_of(name, "nw_frag ip_frag")) {
    if (value != "not_later") draft.require(equals(Key::kFragment, 0), value != "no");
  } else if (name == "ct_state") {  // Only the action ct sets it, which ends in the unknown.
    if (contains(value, "+"))
      draft.never();
    else if (!value.starts_with('-'))
      throw Unsupported("the state", value);
  } else {
    const Key key = flow_key(name);
    if ((key == Key::kDport || key == Key::kSport) && !draft.has_ports()) {
      throw Unsupported("outside TCP and UDP, the field", name);
    }
    draft.require(flow_test(key, value, draft));
  }
}

// "NXM_NX_REG0[4..7]"
struct FlowBits {
  Key key;
  Unsigned mask = ~Unsigned{0};
  unsigned shift = 0;

  explicit FlowBits(std::string_view text) : key(flow_key(text.substr(0, text.find('[')))) {
    if (!text.ends_with(']') || text.ends_with("[]") || !contains(text, "[")) return;
    std::string_view bits = text.substr(text.find('[') + 1);
    bits.remove_suffix(1);
    shift = static_cast<unsigned>(number(bits.substr(0, bits.find('.')), 127));
    const auto last = static_cast<int>(number(bits.substr(bits.rfind('.') + 1), 127));
    mask = low_bits(last + 1) >> shift << shift;
  }
};

class FlowReader {
 public:
  FlowReader(Device& device, const Section& section) : device_(device), section_(section) {}

  void read() {
    if (device_.first_flow_table) {
      throw UserError(printable(device_.files[section_.file].name) +
                      ": these are the flows of a second switch; import one at a time");
    }
    device_.first_flow_table = table("0");
    for (const TextLine& line : section_.lines) {
      at_line(device_, section_.file, line.number, [&] { read_line(line); });
    }
    for (const auto& [name, chain] : tables_) {
      std::ranges::stable_sort(device_.chains[chain], std::greater{},
                               [&](RuleId rule) { return device_.rules[rule].tie; });
    }
  }

 private:
  ChainId table(std::string_view name) {
    const auto [at, added] = tables_.try_emplace(std::string(unquoted(name)));
    if (added) at->second = device_.new_chain();
    return at->second;
  }

  void read_line(const TextLine& line) {
    const std::string_view text = trimmed(line.text);
    if (text.starts_with("***") && ++switches_ > 1) {
      throw UserError("these are the flows of a second switch; import one at a time");
    }
    if (text.starts_with('#') || text.starts_with("***") || contains(text, "ST_FLOW reply")) return;
    const std::size_t at = text.find("actions=");
    if (at == std::string_view::npos) {
      throw UserError(quote(text) + " is not a flow; was the line cut or wrapped?");
    }
    Draft draft(device_, add_line(device_, section_.file, line.number, text));
    ChainId chain = table("0");
    int priority = kDefaultFlowPriority;
    std::vector<std::string_view> matches = flow_parts(text.substr(0, at));
    std::stable_partition(matches.begin(), matches.end(), [](auto part) {
      return !contains(part, "=") || contains(part, "_type=0x") || contains(part, "proto=");
    });
    for (const std::string_view part : matches) {
      const auto field = name_and_value(part);
      if (field.first == "table") {
        chain = table(field.second);
      } else if (field.first == "priority") {
        priority = static_cast<int>(number(field.second, 65535));
      } else if (!is_one_of(field.first, kFlowStatistics) && !draft.impossible()) {
        draft.match([&] { read_flow_match(field.first, field.second, draft); });
      }
    }
    if (draft.impossible()) return;
    const std::string_view actions = text.substr(text.find('=', at) + 1);
    if (actions.starts_with("conjunction")) {  // The flow with its conj_id stands for it.
      draft.line().unsupported = "the action 'conjunction'";
      return;
    }
    for (const std::string_view part : flow_parts(actions)) {
      const auto action = name_and_value(part);
      draft.act([&] { read_action(action.first, action.second, draft); });
    }
    draft.then({Op::kReturn});
    draft.close(chain, priority);
  }

  void read_action(std::string_view spelled, std::string_view value, Draft& draft) {
    const std::string name = lowercase(spelled);
    if (name == "output" && !value.starts_with("port=")) return read_output(value, draft);
    if (name == "enqueue") return read_output(value.substr(0, value.find_first_of(":,q")), draft);
    if (as_number(name) || is_one_of(name, "in_port flood all")) return read_output(spelled, draft);
    if (name == "goto_table" ||
        (name == "resubmit" && value.starts_with(',') && split(value, ',').size() == 1)) {
      draft.then(enter(Op::kJump, table(value.substr(name == "resubmit" ? 1 : 0))));
    } else if (name == "dec_ttl") {
      draft.then({Op::kCountDown});
    } else if (name == "meter") {
      draft.at_idle(true);
    } else if (!is_one_of(
                   name,
                   "drop note sample set_queue pop_queue fin_timeout clear_actions ct_clear") &&
               !read_vlan_action(name, value, draft) && !read_rewrite(name, value, draft)) {
      // What only this action leads to is not shadowed.
      for (const std::string_view part : flow_parts(name == "ct" ? value : "")) {
        if (part.starts_with("table=")) draft.then(enter(Op::kJump, table(part.substr(6))));
      }
      throw Unsupported("the action", spelled);
    }
  }

  void read_output(std::string_view port, Draft& draft) {
    const std::string name = lowercase(port);
    if (name == "in_port") return draft.then({.op = Op::kOutput, .key = Key::kIn});
    if (is_one_of(name, "flood all")) return draft.then({Op::kFlood});
    if (is_one_of(name, "normal local controller table") || contains(port, "[")) {
      throw Unsupported("output to", port);
    }
    draft.then({.op = Op::kSwitch, .hops = {{device_.name(unquoted(port))}}});
  }

  bool read_vlan_action(std::string_view name, std::string_view value, Draft& draft) {
    if (is_one_of(name, "strip_vlan pop_vlan")) {
      draft.then(set(Key::kVlan, constant(kUntagged)));
    } else if (name == "mod_vlan_vid" || (name == "set_field" && value.ends_with("->vlan_vid"))) {
      draft.then(set(Key::kVlan, constant(number(value.substr(0, value.find('-'))) % kTagPresent)));
    } else if (name == "push_vlan") {
      const ChainId push = device_.new_chain();
      device_.add(push, {{opposite(equals(Key::kVlan, kUntagged))}, {finish(Fate::kUnknown)}});
      device_.add(push, {{}, {set(Key::kVlan, constant(0))}});
      draft.then(enter(Op::kJump, push));
    } else {
      return false;
    }
    return true;
  }

  static bool read_rewrite(std::string_view name, std::string_view value, Draft& draft) {
    const std::size_t arrow = value.find("->");
    const std::string_view from = value.substr(0, arrow);
    if (name == "mod_nw_tos") {
      draft.then(set(Key::kDscp, constant(number(value, 255) / 4)));
      return true;
    }
    if (name.starts_with("mod_") || name == "write_metadata") {
      set_field(flow_key(name.substr(name.find('_') + 1)), value, draft);
      return true;
    }
    if (arrow == std::string_view::npos) return false;
    const FlowBits to(value.substr(arrow + 2));
    if (name == "set_field" || (name == "load" && to.key == Key::kIn)) {
      set_field(to.key, from, draft);
    } else if (name == "load") {
      draft.load(to.key, static_cast<Unsigned>(number(from)) << to.shift, to.mask);
    } else if (name == "move" && FlowBits(from).mask == to.mask && to.key != Key::kIn &&
               FlowBits(from).key != Key::kIn) {
      draft.then(set(to.key, copy_of(FlowBits(from).key), to.mask));
    } else {
      return false;
    }
    return true;
  }

  static void set_field(Key key, std::string_view text, Draft& draft) {
    if (is_address(key) && is_ipv6(text) != draft.ipv6()) return;
    const Test bits = flow_test(key, text, draft);
    const Range range = bits.values.ranges().at(0);
    draft.then(set(key, constant(range.lo), bits.mask.value_or(~distance(range.lo, range.hi))));
  }

  Device& device_;
  const Section& section_;
  std::map<std::string, ChainId> tables_;
  int switches_ = 0;
};

}  // namespace

void read_flows(Device& device, const Section& section) { FlowReader(device, section).read(); }

}  // namespace nkprobe::imports
