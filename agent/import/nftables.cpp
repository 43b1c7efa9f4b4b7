// `nft -j list ruleset`.
#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/import/nft_expressions.hpp"
#include "agent/import/readers.hpp"
#include "agent/import/words.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {
namespace {

constexpr int kMaxMapNesting = 2;  // One for an address, and one for a port.

struct NftTable {
  bool applies = true;
  bool bridged = false;  // Which interfaces are in a bridge is in no file.
  NftSets sets;
  std::map<std::string, ChainId> chains;
  std::set<std::string> unreached;  // Base chains that routed packets never meet.
};

// The statements of one rule.
class NftRuleReader {
 public:
  NftRuleReader(const NftTable& table, ChainId chain) : table_(table), chain_(chain) {}

  void read(const Json& statement, Draft& draft) {
    if (!statement.is_object() || statement.empty()) throw UserError("a statement is no object");
    const std::string& name = statement.begin().key();
    const Json& body = statement.front();
    if (draft.impossible() || is_one_of(name, "counter log flow") || name.starts_with("ct he"))
      return;
    if (is_one_of(name, "match limit quota set meter xt") || name == "ct count") {
      draft.emit(chain_);
      draft.match([&] { read_condition(name, body, draft); });
    } else {
      draft.act([&] { read_action(name, body, draft); });
    }
  }

 private:
  void read_condition(const std::string& name, const Json& body, Draft& draft) {
    if (name == "match") return read_nft_match(body, table_.sets, draft);
    if (name == "set" || name == "meter") {  // Its own statements decide whether the rule goes on.
      const Json inner = body.value("stmt", Json::array());
      for (const Json& each : inner.is_array() ? inner : Json::array({inner})) read(each, draft);
    } else if (name == "xt") {
      const std::string module = body.is_object() ? body.value("name", "xt") : "xt";
      if (is_one_of(module, "comment LOG NFLOG TCPMSS")) return;
      const Unsupported error("the iptables extension", module);
      if (body.is_object() && body.value("type", "") == "match") return draft.doubt(error.what());
      draft.act([&] { throw Unsupported("the iptables extension", module); });
    } else if (body.is_object()) {
      draft.at_idle(!body.value("inv", false));
    } else {
      throw Unsupported("the named " + name, nft_text(body));
    }
  }

  void read_action(const std::string& name, const Json& body, Draft& draft) {
    if (name == "accept" || name == "return") {
      draft.then({name == "accept" ? Op::kAccept : Op::kReturn});
    } else if (name == "drop") {
      draft.then(drop(Reply::kNone));
    } else if (name == "jump" || name == "goto") {
      const auto target = table_.chains.find(body.at("target").get<std::string>());
      if (target == table_.chains.end()) throw Unsupported("the missing chain", nft_text(body));
      draft.then(enter(name == "jump" ? Op::kJump : Op::kGoto, target->second));
    } else if (name == "reject") {
      read_reject(body, draft);
    } else if (name == "vmap") {
      each_entry(body, draft, [&](const Json& verdict, Draft& entry) { read(verdict, entry); });
    } else if (name == "mangle") {
      read_mangle(body.at("key"), body.at("value"), draft);
    } else if (is_one_of(name, "snat dnat masquerade redirect")) {
      read_nat(name, body.is_object() ? body : Json::object(), draft);
    } else if (name == "notrack") {
      draft.then(set(Key::kState, constant(kStateUntracked), kStateTracking));
    } else if (name != "continue") {
      throw Unsupported("the statement", name);
    }
  }

  static void read_reject(const Json& body, Draft& draft) {
    const std::string type = body.is_object() ? body.value("type", "") : "";
    if (type == (draft.ipv6() ? "icmp" : "icmpv6")) return draft.never();
    if (type == "tcp reset") {
      draft.require(equals(Key::kProto, protocol_number("tcp")));
      return draft.then(drop(Reply::kTcpReset));
    }
    draft.then(drop(body.contains("expr") ? reject_reply(nft_text(body.at("expr")))
                                          : Reply::kIcmpUnreachable));
  }

  // Makes a rule of each entry of a map. A packet with no entry goes on to the next line.
  void each_entry(const Json& map, Draft& draft,
                  const std::function<void(const Json&, Draft&)>& read_value) {
    if (open_maps_ == kMaxMapNesting)
      throw Unsupported("a map in a map, at", nft_text(map.at("data")));
    draft.emit(chain_);
    const std::vector<NftSubject> subjects = nft_subjects(map.at("key"), draft);
    const Json* entries = nft_elements(map.at("data"), table_.sets);
    if (entries == nullptr) throw Unsupported("the map", nft_text(map.at("data")));
    if (draft.impossible()) return;
    for (const Json& pair : *entries) {
      Draft entry = draft;
      entry.require_all(nft_element_tests(subjects, pair.at(0), entry));
      ++open_maps_;
      entry.act([&] { read_value(pair.at(1), entry); });
      --open_maps_;
      entry.emit(chain_);
    }
    std::vector<Tests> keys;
    for (const Json& pair : *entries)
      keys.push_back(nft_element_tests(subjects, pair.at(0), draft));
    draft.require_one(keys);
  }

  void read_mangle(const Json& target, const Json& value, Draft& draft) {
    const std::string name = nft_text(target);
    if (name.starts_with("tcp option") || name == "meta nftrace" || name == "meta priority" ||
        name == "ct zone" || name.ends_with("secmark")) {
      return;
    }
    if (value.contains("map")) {
      return each_entry(value.at("map"), draft,
                        [&](const Json& each, Draft& entry) { read_mangle(target, each, entry); });
    }
    const NftSubject subject = nft_subject(target, draft);
    if (draft.impossible()) return;
    if (!subject.key || subject.key == Key::kIn || subject.key == Key::kProto ||
        subject.key == Key::kOut || subject.key == Key::kState || subject.key >= Key::kSrcType) {
      throw Unsupported("a change of", name);
    }
    read_new_value(subject, value, draft);
  }

  // A constant, a mark, or "meta mark & 0xf0 | 1".
  static void read_new_value(const NftSubject& subject, const Json& value, Draft& draft) {
    const Key key = subject.key.value_or(Key::kMark);
    if (!value.is_object()) return draft.then(set(key, constant(nft_value(subject, value, draft))));
    const std::string text = nft_text(value);
    if (is_packet_key(key)) throw Unsupported("the value", text);
    if (text == "meta mark" || text == "ct mark") {
      return draft.then(set(key, copy_of(text == "ct mark" ? Key::kConnMark : Key::kMark)));
    }
    if (!value.contains("|") && !value.contains("&")) return draft.then(set(key, any_value()));
    const Value operand = nft_value(subject, value.front().at(1), draft);
    read_new_value(subject, value.front().at(0), draft);
    const auto bits = static_cast<Unsigned>(operand);
    draft.then(value.contains("|") ? set(key, constant(operand), bits)
                                   : set(key, constant(0), ~bits));
  }

  void read_nat(const std::string& name, const Json& body, Draft& draft) {
    if (body.value("family", "") == (draft.ipv6() ? "ip" : "ip6")) return draft.never();
    Json to = body.value("addr", Json());
    Json port = body.value("port", Json());
    if (const char* mapped = to.contains("map") ? "addr" : "port";
        body.value(mapped, Json()).contains("map")) {
      return each_entry(body.at(mapped).at("map"), draft, [&](const Json& each, Draft& entry) {
        Json single = body;
        single[mapped] = each;
        read_nat(name, single, entry);
      });
    }
    if (to.contains("concat")) {
      port = to.at("concat").at(1);
      to = Json(to.at("concat").at(0));
    }
    const bool source = is_one_of(name, "snat masquerade");
    const std::string flags =
        nft_text(body.value("flags", Json(""))) + nft_text(body.value("type_flags", Json("")));
    const bool maps =
        to.contains("prefix") && (contains(flags, "netmap") || contains(flags, "prefix"));
    if (!source && ((to.is_object() && !maps) || port.is_object() || contains(flags, "random"))) {
      throw Unsupported("a choice of destinations in", name + " " + nft_text(body));
    }
    const Key key = source ? Key::kSrc : Key::kDst;
    std::optional<Term> term;
    if (maps) {
      const Range range = prefix(nft_text(to), draft.ipv6());
      term = {Term::Kind::kPrefixMap, range.lo, key, prefix_length(range, draft.ipv6())};
    } else if (!to.is_null()) {
      term = to.is_object() ? any_value() : constant(address(nft_text(to), draft.ipv6()));
    } else if (is_one_of(name, "masquerade redirect")) {
      Device& device = draft.device();
      draft.then(enter(Op::kJump, device.chain_in(source ? device.masquerade : device.redirect)));
    }
    const bool one_port = !port.is_null() && !port.is_object();
    draft.translate(key, term,
                    one_port ? std::optional(constant(port_number(nft_text(port)))) : std::nullopt);
  }

  const NftTable& table_;
  ChainId chain_;
  int open_maps_ = 0;
};

// The objects are read in two passes, since a rule may name a chain or a set that follows it.
class NftReader {
 public:
  NftReader(Device& device, const Section& section) : device_(device), section_(section) {}

  void read() {
    each_json_item(device_, section_, [&](const Json& item, std::uint32_t) { declare(item); });
    each_json_item(device_, section_, [&](const Json& item, std::uint32_t number) {
      if (item.contains("chain")) read_chain(item.at("chain"), number);
      if (item.contains("rule")) read_rule(item.at("rule"), number);
    });
  }

 private:
  static std::string text_at(const Json& object, const char* key) {
    return object.at(key).get<std::string>();
  }

  NftTable& table_of(const Json& object, const char* key = "table") {
    const std::string family = text_at(object, "family");
    const auto [at, added] = tables_.try_emplace({family, text_at(object, key)});
    if (added) {
      at->second.bridged = family == "bridge";
      at->second.applies =
          family != "arp" && family != (device_.ipv6 ? "ip" : "ip6") &&
          !(family.starts_with("ip") && device_.iptables_tables.contains(at->first.second));
    }
    return at->second;
  }

  void declare(const Json& item) {
    if (item.size() != 1) throw UserError("an entry must be one table, chain, set or rule");
    const Json& object = item.front();
    if (item.contains("table")) {
      NftTable& table = table_of(object, "name");
      if (contains(nft_text(object.value("flags", Json(""))), "dormant")) table.applies = false;
    } else if (item.contains("set") || item.contains("map")) {
      table_of(object).sets[text_at(object, "name")] = object.value("elem", Json::array());
    } else if (item.contains("chain")) {
      table_of(object).chains[text_at(object, "name")] = device_.new_chain();
    } else if (item.contains("add") || item.contains("flush")) {
      throw UserError("this is a script for nft; give the output of 'nft -j list ruleset'");
    }
  }

  static std::string place(const Json& object, const char* chain) {
    return fmt::format("{} {} {}", text_at(object, "family"), text_at(object, "table"),
                       text_at(object, chain));
  }

  void read_chain(const Json& chain, std::uint32_t number) {
    NftTable& table = table_of(chain);
    if (!chain.contains("hook") || !table.applies) return;
    const std::string hook_name = text_at(chain, "hook");
    if (table.bridged && hook_name == "forward") {
      table.unreached.insert(text_at(chain, "name"));
      return;
    }
    Hook hook{.point = static_cast<HookPoint>(named_number(
                  hook_name,
                  "ingress 0 prerouting 1 input 2 forward 3 output 4 postrouting 5 egress 6", 6)),
              .priority = chain.value("prio", 0),
              .translates = chain.value("type", "") == "nat"};
    const std::string policy = chain.value("policy", "accept");
    const bool by_device = hook.point == HookPoint::kIngress || hook.point == HookPoint::kEgress;
    const bool unplaced = table.bridged || (by_device && !chain.contains("dev"));
    LineId line = kNoLine;
    if (policy == "drop" || unplaced || (!hook.translates && hook.priority >= 0)) {
      line =
          add_line(device_, section_.file, number,
                   fmt::format("{}: hook {}, policy {}", place(chain, "name"), hook_name, policy),
                   Line::Kind::kPolicy);
    }
    if (unplaced) {
      device_.lines[line].unsupported = "a chain whose interfaces the file does not name";
      hook.when = When::kPerhaps;
      if (table.bridged)
        hook.point = hook.point < HookPoint::kForward ? HookPoint::kIngress : HookPoint::kEgress;
    } else if (by_device) {
      std::vector<Value> names;
      for (const Json& name : chain.at("dev")) names.push_back(device_.name(nft_text(name)));
      hook.tests = {one_of(hook.point == HookPoint::kIngress ? Key::kIn : Key::kOut, names)};
    }
    hook.chain =
        with_policy(device_, table.chains.at(text_at(chain, "name")), policy != "drop", line);
    device_.hooks.push_back(std::move(hook));
  }

  void read_rule(const Json& rule, std::uint32_t number) {
    const NftTable& table = table_of(rule);
    std::string text = place(rule, "chain") + ":";
    for (const Json& statement : rule.at("expr")) text += " " + nft_text(statement);
    if (rule.contains("comment")) text += " comment " + rule.at("comment").dump();
    if (rule.contains("handle")) text += " # handle " + nft_text(rule.at("handle"));
    Draft draft(device_, add_line(device_, section_.file, number, text));
    const std::string name = text_at(rule, "chain");
    if (!table.applies || table.unreached.contains(name)) return draft.never();
    const auto chain = table.chains.find(name);
    if (chain == table.chains.end()) throw UserError("the chain " + quote(name) + " is not listed");
    if (table.bridged) draft.doubt("a rule of the bridge family");
    NftRuleReader reader(table, chain->second);
    for (const Json& statement : rule.at("expr")) reader.read(statement, draft);
    draft.close(chain->second);
  }

  Device& device_;
  const Section& section_;
  std::map<std::pair<std::string, std::string>, NftTable> tables_;
};

}  // namespace

void read_nftables(Device& device, const Section& section) { NftReader(device, section).read(); }

}  // namespace nkprobe::imports
