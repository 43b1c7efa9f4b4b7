#include "agent/import/nft_expressions.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/import/words.hpp"

namespace nkprobe::imports {
namespace {

std::optional<Key> nft_key(const std::string& name) {
  static const std::map<std::string, Key> kKeys{{"ip saddr", Key::kSrc},
                                                {"ip daddr", Key::kDst},
                                                {"ip6 saddr", Key::kSrc},
                                                {"ip6 daddr", Key::kDst},
                                                {"ip protocol", Key::kProto},
                                                {"ip6 nexthdr", Key::kProto},
                                                {"meta l4proto", Key::kProto},
                                                {"ct protocol", Key::kProto},
                                                {"ip dscp", Key::kDscp},
                                                {"ip6 dscp", Key::kDscp},
                                                {"ip ttl", Key::kTtl},
                                                {"ip6 hoplimit", Key::kTtl},
                                                {"tcp sport", Key::kSport},
                                                {"tcp dport", Key::kDport},
                                                {"udp sport", Key::kSport},
                                                {"udp dport", Key::kDport},
                                                {"th sport", Key::kSport},
                                                {"th dport", Key::kDport},
                                                {"tcp flags", Key::kTcpFlags},
                                                {"icmp type", Key::kIcmpType},
                                                {"icmpv6 type", Key::kIcmpType},
                                                {"icmp code", Key::kIcmpCode},
                                                {"icmpv6 code", Key::kIcmpCode},
                                                {"ether saddr", Key::kEthSrc},
                                                {"ether daddr", Key::kEthDst},
                                                {"meta iif", Key::kIn},
                                                {"meta iifname", Key::kIn},
                                                {"meta oif", Key::kOut},
                                                {"meta oifname", Key::kOut},
                                                {"meta mark", Key::kMark},
                                                {"ct mark", Key::kConnMark},
                                                {"ct state", Key::kState},
                                                {"ct status", Key::kState},
                                                {"meta pkttype", Key::kDstType},
                                                {"fib saddr type", Key::kSrcType},
                                                {"fib daddr type", Key::kDstType},
                                                {"fib saddr oif", Key::kReversePath},
                                                {"fib saddr iif oif", Key::kReversePath},
                                                {"ct original ip saddr", Key::kSrc},
                                                {"ct original ip daddr", Key::kDst},
                                                {"ct original ip6 saddr", Key::kSrc},
                                                {"ct original ip6 daddr", Key::kDst},
                                                {"ct original proto-src", Key::kSport},
                                                {"ct original proto-dst", Key::kDport}};
  const auto found = kKeys.find(name);
  return found == kKeys.end() ? std::nullopt : std::optional(found->second);
}

std::string nft_joined(const Json& list, std::string_view separator) {
  std::string text;
  for (const Json& item : list) text.append(text.empty() ? "" : separator).append(nft_text(item));
  return text;
}

std::string nft_operation_text(const std::string& name, const Json& body) {
  const auto part = [&](const char* key) { return nft_text(body.at(key)); };
  if (name == "payload" && body.contains("field")) return part("protocol") + " " + part("field");
  if (name == "ct") return "ct " + (body.contains("dir") ? part("dir") + " " : "") + part("key");
  if (name == "fib") return "fib " + nft_joined(body.at("flags"), " ") + " " + part("result");
  if (name == "prefix" && body.is_object()) return part("addr") + "/" + part("len");
  if (name == "range") return nft_joined(body, "-");
  if (name == "concat") return nft_joined(body, " . ");
  if (is_one_of(name, "& | ^ << >>")) return nft_joined(body, " " + name + " ");
  if (name == "elem" && body.contains("val")) return part("val");
  if (name == "counter" || name == "log") return name;
  if (name == "mangle") return part("key") + " set " + part("value");
  if (name == "map" || name == "vmap") return part("key") + " " + name + " " + part("data");
  if (name == "match") {
    const std::string op = part("op");
    return part("left") + (is_one_of(op, "== in") ? " " : " " + op + " ") + part("right");
  }
  if (name == "set" && body.is_array()) {
    std::string text;
    for (const Json& item : body)
      text +=
          (text.empty() ? "" : ", ") + (item.is_array() ? nft_joined(item, " : ") : nft_text(item));
    return "{ " + text + " }";
  }
  return body.is_null() ? name : name + " " + nft_joined(body, " ");
}

// The values of an element: a value, a range or a prefix.
ValueSet nft_values(const NftSubject& subject, const Json& element, Draft& draft) {
  if (element.contains("elem")) return nft_values(subject, element.at("elem").at("val"), draft);
  if (element.contains("range")) {
    return ValueSet(Range{nft_value(subject, element.at("range").at(0), draft),
                          nft_value(subject, element.at("range").at(1), draft)});
  }
  if (element.contains("prefix") && subject.key && is_address(*subject.key)) {
    return ValueSet(prefix(nft_text(element), draft.ipv6()));
  }
  const Value value = nft_value(subject, element, draft);
  if (subject.name == "meta pkttype" && value == kUnicast) return ValueSet(Range{kUnicast, kLocal});
  return ValueSet::of(value);
}

// A subject with no key is tested as the protocol, which every value passes or none does.
Test nft_test(const NftSubject& subject, ValueSet values) {
  if (!subject.key) return {Key::kProto, values.contains(1) ? ValueSet::all() : ValueSet()};
  return {*subject.key, std::move(values), false, subject.mask, subject.as_sent};
}

void read_nft_set_match(const std::vector<NftSubject>& subjects, const Json& elements, bool negated,
                        Draft& draft) {
  if (subjects.size() == 1) {
    std::vector<Range> ranges;
    for (const Json& element : elements) {
      // A map can be used as the set of its keys.
      const ValueSet values =
          nft_values(subjects[0],
                     element.is_array() && element.size() == 2 && subjects[0].key != Key::kTcpFlags
                         ? element.at(0)
                         : element,
                     draft);
      ranges.insert(ranges.end(), values.ranges().begin(), values.ranges().end());
    }
    return draft.require(nft_test(subjects[0], ValueSet(std::move(ranges))), negated);
  }
  Alternatives alternatives;
  for (const Json& element : elements) {
    alternatives.push_back(nft_element_tests(subjects, element, draft));
  }
  if (!negated) return draft.require_one(alternatives);
  for (const Tests& tests : alternatives) draft.require_all(tests, true);
}

void read_reverse_path(const NftSubject& subject, const Json& right, bool negated, Draft& draft) {
  if (!right.is_boolean() && nft_text(right) != "0") throw Unsupported("the match", subject.name);
  const Value least = contains(subject.name, "iif") ? kSameWayBack : kOtherWayBack;
  draft.require({Key::kReversePath, ValueSet(Range{least, kSameWayBack})},
                (right == true) == negated);
}

}  // namespace

std::string nft_text(const Json& expression) {
  if (expression.is_string()) return expression.get<std::string>();
  if (expression.is_array()) return nft_joined(expression, ",");
  if (expression.is_boolean()) return expression == true ? "exists" : "missing";
  if (!expression.is_object() || expression.empty()) return expression.dump();
  if (expression.size() > 1) return nft_joined(expression, " ");
  return nft_operation_text(expression.begin().key(), expression.front());
}

NftSubject nft_subject(const Json& expression, Draft& draft) {
  if (expression.contains("&")) {
    NftSubject subject = nft_subject(expression.at("&").at(0), draft);
    if (!subject.key || subject.mask || subject.key == Key::kIn || subject.key == Key::kOut ||
        subject.key >= Key::kSrcType) {
      throw Unsupported("the expression", nft_text(expression));
    }
    const Value mask = nft_value(subject, expression.at("&").at(1), draft);
    subject.mask = bits_of(mask, draft.ipv6() && is_address(*subject.key));
    return subject;
  }
  const std::string name = nft_text(expression);
  NftSubject subject{nft_key(name), name, std::nullopt, name.starts_with("ct original")};
  const std::string family = subject.as_sent ? name.substr(name.find(' ', 3) + 1) : name;
  if (family.starts_with(draft.ipv6() ? "ip " : "ip6 ")) {
    draft.never();
    return {std::nullopt, "other family"};
  }
  if (!subject.key && !is_one_of(name.substr(name.find(' ') + 1), "nfproto protocol") &&
      name != "ether type") {
    throw Unsupported("the expression", name);
  }
  const std::string protocol = name.substr(0, name.find(' '));
  if (is_one_of(protocol, "tcp udp icmp icmpv6")) {
    draft.require(equals(Key::kProto, protocol_number(protocol)));
    if (protocol == (draft.ipv6() ? "icmp" : "icmpv6")) draft.never();
  } else if ((subject.key == Key::kSport || subject.key == Key::kDport) && !draft.has_ports()) {
    throw Unsupported("outside TCP and UDP, the expression", name);
  }
  return subject;
}

std::vector<NftSubject> nft_subjects(const Json& expression, Draft& draft) {
  if (!expression.contains("concat")) return {nft_subject(expression, draft)};
  std::vector<NftSubject> subjects;
  for (const Json& part : expression.at("concat")) {
    // "meta l4proto . th dport": the elements say which protocols are meant.
    const std::string name = nft_text(part);
    const bool paired =
        name.starts_with("th ") && nft_key(name) && contains(nft_text(expression), "proto");
    subjects.push_back(paired ? NftSubject{nft_key(name), name} : nft_subject(part, draft));
  }
  if (subjects.empty()) throw Unsupported("the expression", "concat");
  return subjects;
}

Value nft_value(const NftSubject& subject, const Json& value, Draft& draft) {
  if (value.is_array() || value.contains("|")) {
    Value bits = 0;
    for (const Json& flag : value.is_array() ? value : value.at("|")) {
      bits |= nft_value(subject, flag, draft);
    }
    return bits;
  }
  const std::string text = nft_text(value);
  if (!subject.key)
    return is_one_of(text, draft.ipv6() ? "ipv6 ip6 10 34525" : "ipv4 ip 2 2048") ? 1 : 0;
  if (value.is_object()) throw Unsupported("the value", text);
  switch (*subject.key) {
    // clang-format off
    case Key::kSrc: case Key::kDst:       return address(text, draft.ipv6());
    case Key::kEthSrc: case Key::kEthDst: return mac_address(text);
    case Key::kIn: case Key::kOut:        return draft.device().name(text);
    case Key::kSport: case Key::kDport:   return port_number(text);
    case Key::kProto:                     return protocol_number(text);
    case Key::kDscp:                      return dscp_number(text);
    case Key::kTcpFlags:                  return tcp_flag(text);
    case Key::kIcmpType:                  return icmp_tests(text, draft.ipv6())[0].values.lowest();
    // clang-format on
    case Key::kSrcType:
    case Key::kDstType:
      if (value.is_number()) throw Unsupported("the type of address", text);
      return named_number(text, "unicast 0 host 0 local 1 broadcast 2 multicast 3", kMulticast);
    case Key::kState:
      if (subject.name == "ct state") {
        return named_number(text, "invalid 1 established 2 related 4 new 8 untracked 64", 127);
      }
      if (!is_one_of(text, "snat dnat 0")) throw Unsupported("the status", text);
      return named_number(text, "snat 128 dnat 256", 511);
    default:
      return number(text, range_of(*subject.key, false).hi);
  }
}

Tests nft_element_tests(const std::vector<NftSubject>& subjects, const Json& element,
                        Draft& draft) {
  if (element.contains("elem"))
    return nft_element_tests(subjects, element.at("elem").at("val"), draft);
  Tests tests;
  for (std::size_t i = 0; i < subjects.size(); ++i) {
    NftSubject subject = subjects[i];
    if (subject.name == "ct state" && !subject.mask) subject.mask = kStateTracking;
    const Json& part = subjects.size() == 1 ? element : element.at("concat").at(i);
    tests.push_back(nft_test(subject, nft_values(subject, part, draft)));
  }
  return tests;
}

const Json* nft_elements(const Json& expression, const NftSets& sets) {
  if (expression.contains("set")) return &expression.at("set");
  if (!expression.is_string() || !nft_text(expression).starts_with('@')) return nullptr;
  const auto found = sets.find(nft_text(expression).substr(1));
  if (found == sets.end()) throw Unsupported("the missing set", nft_text(expression));
  return &found->second;
}

void read_nft_match(const Json& match, const NftSets& sets, Draft& draft) {
  const std::string op = match.at("op").get<std::string>();
  const Json& right = match.at("right");
  std::vector<NftSubject> subjects = nft_subjects(match.at("left"), draft);
  if (draft.impossible()) return;
  NftSubject& subject = subjects.at(0);
  const bool negated = op == "!=" || op == "!";
  if (subject.key == Key::kReversePath) return read_reverse_path(subject, right, negated, draft);
  if (subject.name == "ct state" && !subject.mask) subject.mask = kStateTracking;
  const bool flags = subject.key == Key::kState || subject.key == Key::kTcpFlags;
  const Json* elements = nft_elements(right, sets);
  if (flags && elements == nullptr && (op == "in" || op == "!")) {
    const auto bits = static_cast<Unsigned>(nft_value(subject, right, draft));
    return draft.require(has_any_bit(*subject.key, bits & subject.mask.value_or(bits)), negated);
  }
  if (subject.name == "ct status" && !subject.mask)
    throw Unsupported("a comparison of", subject.name);
  if (!is_one_of(op, "== != in")) {
    const Value value = nft_value(subject, right, draft);
    const Range above{op.ends_with('=') == op.starts_with('>') ? value : advance(value, 1),
                      kMaxValue};
    if (!is_one_of(op, "< <= > >=") || !subject.key || value == kMaxValue)
      throw Unsupported("the operator", op);
    return draft.require(nft_test(subject, ValueSet(above)), op.starts_with('<'));
  }
  if (elements != nullptr) return read_nft_set_match(subjects, *elements, negated, draft);
  draft.require_all(nft_element_tests(subjects, right, draft), negated);
}

}  // namespace nkprobe::imports
