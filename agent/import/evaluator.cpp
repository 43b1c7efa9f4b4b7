#include "agent/import/evaluator.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "agent/import/evaluation.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "probes/headers.hpp"

namespace nkprobe::imports {
namespace {

constexpr std::size_t kStepsForEachRule = 1000;
constexpr Value kReplyTtl = 64;

// What the sight leaves of a result.
Result as_seen(Result result, const Sight& sight, std::size_t ports) {
  if (result.fate != Fate::kSent) return result;
  std::erase_if(result.exits, [&](const Exit& exit) {
    return !sight.all_interfaces && exit.interface >= static_cast<Value>(ports);
  });
  for (Exit& exit : result.exits) {
    std::erase_if(exit.settings,
                  [&](const auto& setting) { return !sight.keys[field_of(setting.first)]; });
  }
  std::sort(result.exits.begin(), result.exits.end());
  result.exits.erase(std::unique(result.exits.begin(), result.exits.end()), result.exits.end());
  if (result.exits.empty()) result.fate = Fate::kElsewhere;
  return result;
}

// The reply to a packet that left so, once translation is undone. None if the packet was rewritten
// in a way that nothing undoes.
std::optional<Settings> reply_to(const Exit& exit, bool ipv6) {
  const Term state = term_of(exit.settings, Key::kState);
  const Value translated =
      state.kind == Term::Kind::kConstant ? state.value & ~Value{kStateTracking} : 0;
  for (const Key key : {Key::kSrc, Key::kDst, Key::kSport, Key::kDport}) {
    if (translated == 0 && term_of(exit.settings, key) != copy_of(key)) return std::nullopt;
  }
  const bool untracked =
      state.kind == Term::Kind::kConstant && (state.value & kStateUntracked) != 0;
  Settings reply{{Key::kDst, copy_of(Key::kSrc)},
                 {Key::kEthDst, term_of(exit.settings, Key::kEthSrc)},
                 {Key::kIn, constant(exit.interface)},
                 {Key::kVlan, term_of(exit.settings, Key::kVlan)},
                 {Key::kEthSrc, term_of(exit.settings, Key::kEthDst)},
                 {Key::kSrc, term_of(exit.settings, Key::kDst)},
                 {Key::kDport, copy_of(Key::kSport)},
                 {Key::kSport, term_of(exit.settings, Key::kDport)},
                 {Key::kTcpFlags, constant(probes::kTcpSyn | probes::kTcpAck)},
                 {Key::kIcmpType, constant(probes::echo_reply(ipv6))},
                 {Key::kDscp, any_value()},
                 {Key::kTtl, constant(kReplyTtl)},
                 {Key::kPhase, untracked ? any_value() : constant(kEstablished)},
                 {Key::kState, constant(kStateInvalid | translated)},
                 {Key::kConnMark, term_of(exit.settings, Key::kConnMark)}};
  return reply;
}

}  // namespace

void refuse_to_compile() {
  throw UserError("the rules split the scope into too many parts to compile, at more than " +
                  grouped(kMaxRuns) + " ranges or 1,000 steps a rule; narrow the scope");
}

Evaluation::Evaluation(const Evaluator& evaluator, const Packet* packet, const Edit& edit,
                       Hits* hits)
    : evaluator_(evaluator),
      device_(evaluator.device_),
      spps_(evaluator.spps_),
      matcher_(spps_, device_.ipv6, packet),
      edit_(edit),
      hits_(hits),
      steps_left_(kStepsForEachRule * (device_.rules.size() + 100)) {}

Evaluation::Ends Evaluation::traverse(const Flow& flow) {
  const Outflow out = run_chain(device_.start, flow);
  for (const Flow& each : out.returned) {
    const std::vector<Exit>& exits = each.progress.exits;
    end(exits.empty() ? Result{Fate::kDropped, Reply::kNone}
                      : Result{Fate::kSent, std::nullopt, exits},
        each);
  }
  return std::exchange(ends_, {});
}

void Evaluation::add_round_trips(const Leaf& leaf, Spp packets, Ends& ends) {
  const std::vector<Exit>& exits = leaf.result.exits;
  const std::optional<Settings> reply =
      exits.size() == 1 ? reply_to(exits[0], device_.ipv6) : std::nullopt;
  if (!reply) return ends[{{}, leaf.choice}].push_back(packets);
  const Leaf lost{{Fate::kDropped}, leaf.choice};
  for (auto& [back, sets] : traverse({{*reply}, packets})) {
    Spp rest = unite_all(spps_, std::move(sets));
    for (const Exit& exit : back.result.exits) {
      const bool intact = std::ranges::all_of(
          std::array{Key::kSrc, Key::kDst, Key::kSport, Key::kDport},
          [&](Key key) { return term_of(exit.settings, key) == term_of(*reply, key); });
      const Spp home = matcher_.passing(rest, equals(Key::kIn, exit.interface), {}).value_or(kDrop);
      ends[intact ? leaf : Leaf{{}, leaf.choice}].push_back(home);
      rest = spps_.subtract(rest, home);
    }
    const bool known = back.result.fate != Fate::kUnknown && back.result.fate != Fate::kPassed;
    ends[known ? lost : Leaf{{}, leaf.choice}].push_back(rest);
  }
}

Leaves Evaluation::run(Spp packets, const Sight& sight) {
  sees_next_hop_ = sight.keys[field_of(Key::kNextHop)];
  Ends whole;
  for (auto& [leaf, sets] : traverse({{}, packets})) {
    const Spp all = unite_all(spps_, std::move(sets));
    const bool leaves = leaf.result.fate == Fate::kSent || leaf.result.fate == Fate::kPassed;
    const Spp round_trips =
        leaves ? matcher_.passing(all, equals(Key::kFlow, kRoundTrip), {}).value_or(kDrop) : kDrop;
    whole[leaf].push_back(spps_.subtract(all, round_trips));
    if (round_trips != kDrop) add_round_trips(leaf, round_trips, whole);
  }
  Ends seen;
  for (const auto& [leaf, sets] : whole) {
    std::vector<Spp>& list = seen[{as_seen(leaf.result, sight, device_.ports), leaf.choice}];
    list.insert(list.end(), sets.begin(), sets.end());
  }
  Leaves leaves;
  for (auto& [leaf, sets] : seen) {
    const Spp all = unite_all(spps_, std::move(sets));
    if (all != kDrop) leaves.emplace(leaf, all);
  }
  return leaves;
}

Evaluator::Evaluator(const Device& device, SppManager& spps)
    : device_(device),
      spps_(spps),
      limit_(spps, kMaxRuns, refuse_to_compile),
      rules_of_(device.lines.size()),
      places_(device.rules.size()) {
  for (ChainId chain = 0; chain < device.chains.size(); ++chain) {
    indexes_.push_back(index_chain(device, chain));
    for (std::uint32_t position = 0; position < device.chains[chain].size(); ++position) {
      const RuleId id = device.chains[chain][position];
      places_[id] = {chain, position};
      if (device.rules[id].line != kNoLine) rules_of_[device.rules[id].line].push_back(id);
    }
  }
}

Leaves Evaluator::run(Spp packets, const Sight& sight, const Edit& edit, Hits* hits) const {
  return packets == kDrop ? Leaves{} : Evaluation(*this, nullptr, edit, hits).run(packets, sight);
}

Results Evaluator::run(const Packet& packet, const Sight& sight, const Edit& edit,
                       Hits* hits) const {
  const Leaves leaves = Evaluation(*this, &packet, edit, hits).run(kSkip, sight);
  if (leaves.size() == 1) return {leaves.begin()->first.result};
  return leaves.empty() ? Results{Result{}} : settle(spps_, leaves).begin()->first;
}

}  // namespace nkprobe::imports
