#include "agent/import/draft.hpp"

#include <algorithm>

#include "agent/import/words.hpp"
#include "agent/text/spelling.hpp"
#include "probes/headers.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMostTestsOfALine = 500'000;  // Counted in ranges, over its alternatives.

std::size_t ranges_in(const Alternatives& alternatives) {
  std::size_t count = 0;
  for (const Tests& tests : alternatives) {
    for (const Test& test : tests) count += test.values.ranges().size() + 1;
  }
  return count;
}

// Connection tracking notes a translation only if it changed something. No `to` is a redirect.
ChainId dnat_marker(Device& device, std::optional<Term> to, std::optional<Term> port) {
  Tests unchanged{equals(Key::kDstType, kLocal)};
  if (to) {
    const bool maps = to->kind == Term::Kind::kPrefixMap;
    unchanged[0] = {Key::kDst, maps ? ValueSet(prefix(to->value, to->length, device.ipv6))
                                    : ValueSet::of(to->value)};
  }
  if (port) unchanged.push_back(equals(Key::kDport, port->value));
  for (Test& test : unchanged) test.as_sent = true;
  const ChainId chain = device.new_chain();
  device.add(chain, {std::move(unchanged), {{Op::kReturn}}});
  device.add(chain, {{}, {set(Key::kState, constant(kStateDnat), kStateDnat)}});
  return chain;
}

}  // namespace

LineId add_line(Device& device, std::uint32_t file, std::uint32_t number, std::string_view text,
                Line::Kind kind) {
  device.lines.push_back({file, number, std::string(trimmed(text)), kind});
  return static_cast<LineId>(device.lines.size() - 1);
}

void Draft::require(Test test, bool negated) {
  require_one({{negated ? opposite(std::move(test)) : std::move(test)}});
}

void Draft::require_all(const Tests& tests, bool negated) {
  if (!negated) return require_one({tests});
  Alternatives alternatives;
  for (auto failing = tests.begin(); failing != tests.end(); ++failing) {
    alternatives.emplace_back(tests.begin(), failing).push_back(opposite(*failing));
  }
  require_one(alternatives);
}

void Draft::require_one(const Alternatives& alternatives) {
  if (ranges_in(alternatives_) * alternatives.size() +
          ranges_in(alternatives) * alternatives_.size() >
      kMostTestsOfALine) {
    return doubt("a match of more than " + grouped(kMostTestsOfALine) + " parts");
  }
  Alternatives product;
  for (const Tests& before : alternatives_) {
    for (const Tests& more : alternatives) {
      Tests& both = product.emplace_back(before);
      both.insert(both.end(), more.begin(), more.end());
    }
  }
  alternatives_ = std::move(product);
}

void Draft::never() {
  alternatives_.clear();
  line().kind = Line::Kind::kForeign;
}

void Draft::at_idle(bool matches) {
  when_ = std::max(when_, matches ? When::kIdle : When::kBusy);
  hangs_on_load_ = true;
}

void Draft::doubt(const std::string& unsupported) {
  when_ = std::max(when_, When::kPerhaps);
  if (unsupported_.empty()) unsupported_ = unsupported;
}

bool Draft::has_ports() const {
  const ValueSet with_ports = one_of(Key::kProto, {probes::kTcp, probes::kUdp}).values;
  return std::ranges::all_of(alternatives_, [&](const Tests& tests) {
    return std::ranges::any_of(tests, [&](const Test& test) {
      return test.key == Key::kProto && !test.negated && (test.values - with_ports).empty();
    });
  });
}

void Draft::match(const std::function<void()>& read) {
  try {
    read();
  } catch (const Unsupported& error) {
    doubt(error.what());
  }
}

void Draft::act(const std::function<void()>& read) {
  try {
    read();
  } catch (const Unsupported& error) {
    if (unsupported_.empty()) unsupported_ = error.what();
    then(finish(Fate::kUnknown));
  }
}

void Draft::load(Key key, Unsigned bits, Unsigned mask) {
  const Value lowest = range_of(key, ipv6()).lo;
  bits &= mask;
  if (const Step* last = steps_.empty() ? nullptr : &steps_.back();
      last != nullptr && last->op == Op::kSet && last->key == key &&
      last->term.kind == Term::Kind::kConstant) {
    bits |= distance(lowest, last->term.value) & last->mask & ~mask;
    mask |= last->mask;
    steps_.pop_back();
  }
  then(set(key, constant(advance(lowest, bits)), mask));
}

void Draft::translate(Key address, std::optional<Term> to, std::optional<Term> port) {
  const bool source = address == Key::kSrc;
  if (to) then(set(address, *to));
  // Another flow may hold the port, and then a new source port is chosen.
  if (source && !port) port = any_value();
  if (port) then(set(source ? Key::kSport : Key::kDport, *port));
  if (!source) then(enter(Op::kJump, dnat_marker(*device_, to, port)));
  const StateBit bit = source ? kStateSnat : kStateRedirected;
  then(set(Key::kState, constant(bit), bit));
  then({Op::kAccept});
}

void Draft::emit(ChainId chain, std::optional<int> tie) {
  if (steps_.empty()) return;
  acted_ = true;
  for (const Tests& tests : alternatives_) device_->add(chain, {tests, steps_, line_, when_, tie});
  steps_.clear();
  if (impossible()) return;
  if (line().kind == Line::Kind::kInert) line().kind = Line::Kind::kRule;
  if (line().unsupported.empty()) line().unsupported = unsupported_;
  line().read_as_idle = line().read_as_idle || hangs_on_load_;
}

void Draft::close(ChainId chain, std::optional<int> tie) {
  emit(chain, tie);
  const bool has_rules = !device_->rules.empty() && device_->rules.back().line == line_;
  if (!acted_ && !has_rules && line().kind == Line::Kind::kRule) line().kind = Line::Kind::kInert;
}

ChainId with_policy(Device& device, ChainId rules, bool accepts, LineId line) {
  const Steps accept{{Op::kAccept}};
  const Steps refuse{drop(Reply::kNone)};
  const ChainId chain = device.new_chain();
  device.add(chain, {{}, {enter(Op::kJump, rules)}});
  device.add(chain, {{}, accepts ? accept : refuse, line});
  device.add(chain, {{}, accepts ? refuse : accept});
  return chain;
}

std::optional<Reply> reject_reply(std::string_view name) {
  if (name.starts_with("tcp")) return Reply::kTcpReset;
  if (contains(name, "prohib")) return Reply::kIcmpProhibited;
  if (contains(name, "unreach") || name.ends_with("no-route")) return Reply::kIcmpUnreachable;
  return std::nullopt;
}

}  // namespace nkprobe::imports
