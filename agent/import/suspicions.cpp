#include "agent/import/suspicions.hpp"

#include <map>
#include <numeric>
#include <queue>
#include <set>
#include <tuple>

namespace nkprobe::imports {
namespace {

constexpr std::size_t kMostMismatchesSearched = 24;

bool has_step(const Rule& rule, std::initializer_list<Op> ops) {
  return std::ranges::any_of(
      rule.steps, [&](const Step& step) { return std::ranges::count(ops, step.op) > 0; });
}

class WholeLineSuspicions {
 public:
  WholeLineSuspicions(const Intent& intent, const Evidence& evidence)
      : intent_(intent), device_(intent.device()), evidence_(evidence) {}

  std::vector<Suspicion> find() {
    std::map<LineId, std::set<RuleId>> met;
    for (const std::size_t mismatch : evidence_.mismatches()) {
      for (const RuleId rule : evidence_.all()[mismatch].path)
        met[device_.rules[rule].line].insert(rule);
    }
    met.erase(kNoLine);
    for (const auto& [line, rules] : met) {
      suspect(line, std::nullopt, evidence_.matching(line));
      if (intent_.evaluator().rules_of(line).size() == 1) continue;
      std::map<RuleId, std::vector<std::size_t>> by_rule;
      for (const std::size_t index : evidence_.matching(line)) {
        for (const RuleId rule : evidence_.all()[index].path) {
          if (rules.contains(rule)) by_rule[rule].push_back(index);
        }
      }
      for (const auto& [rule, observations] : by_rule) suspect(line, rule, observations);
    }
    std::vector<std::size_t> all(evidence_.all().size());
    std::iota(all.begin(), all.end(), 0);
    for (LineId line = 0; line < device_.lines.size(); ++line) {
      if (device_.lines[line].kind != Line::Kind::kSetting) continue;
      try_edit(Suspicion::Kind::kSetting, {Edit::Kind::kWake, line}, all);
    }
    return std::move(found_);
  }

 private:
  void suspect(LineId line, std::optional<RuleId> id,
               const std::vector<std::size_t>& observations) {
    try_edit(Suspicion::Kind::kMissing, {Edit::Kind::kRemove, line, id}, observations);
    const Rule& rule = device_.rules[id.value_or(intent_.evaluator().rules_of(line)[0])];
    const bool route = device_.lines[line].kind == Line::Kind::kRoute;
    if (route || has_step(rule, {Op::kSet, Op::kOutput, Op::kSwitch, Op::kFlood}) ||
        device_.first_flow_table) {
      const bool only_jumps = !route && has_step(rule, {Op::kJump}) && rule.steps.size() == 2;
      return try_any_effect(
          only_jumps ? Suspicion::Kind::kOtherJump : Suspicion::Kind::kOtherEffect, line,
          observations);
    }
    if (has_step(rule, {Op::kJump, Op::kGoto, Op::kCall})) {
      return try_any_effect(Suspicion::Kind::kOtherJump, line, observations);
    }
    for (const Step& step : {Step{Op::kAccept}, drop(std::nullopt)}) {
      try_edit(Suspicion::Kind::kOtherVerdict,
               {.kind = Edit::Kind::kReplace, .line = line, .rule = id, .steps = {step}},
               observations);
    }
  }

  void try_edit(Suspicion::Kind kind, const Edit& edit,
                const std::vector<std::size_t>& observations) {
    const auto refutes = [&](std::size_t index) {
      return evidence_.all()[index].agreement == Agreement::kYes &&
             evidence_.agreement(index, edit) == Agreement::kNo;
    };
    Suspicion suspicion{kind, edit.line};
    for (const std::size_t index : observations) {
      if (evidence_.all()[index].agreement == Agreement::kNo &&
          evidence_.agreement(index, edit) == Agreement::kYes) {
        suspicion.explained.push_back(index);
      }
    }
    if (suspicion.explained.empty() || std::ranges::any_of(observations, refutes)) return;
    found_.push_back(std::move(suspicion));
  }

  // Whatever it does now, none of its packets can have come out as the files say. Where another
  // rule drops a packet, or a route is asked to explain a rewrite, it has no say.
  void try_any_effect(Suspicion::Kind kind, LineId line,
                      const std::vector<std::size_t>& observations) {
    const bool route = device_.lines[line].kind == Line::Kind::kRoute;
    Suspicion suspicion{kind, line};
    for (const std::size_t index : observations) {
      const Observation& it = evidence_.all()[index];
      const bool sent = it.expected[0].fate == Fate::kSent;
      if (it.agreement == Agreement::kYes && (sent || evidence_.confirms(index, line))) return;
      if (it.agreement == Agreement::kNo && !(route && sent && leaves_as_expected(it))) {
        suspicion.explained.push_back(index);
      }
    }
    if (!suspicion.explained.empty()) found_.push_back(std::move(suspicion));
  }

  bool leaves_as_expected(const Observation& observation) const {
    const Port& port =
        intent_.config()
            .ports[static_cast<std::size_t>(observation.expected[0].exits[0].interface)];
    const Trace& trace = observation.seen[0];
    const Space& space = intent_.scope().space();
    return trace.end == End::kDelivered && trace.hops.back()[space.switch_field()] == port.sw &&
           trace.hops.back()[space.port_field()] == port.pt;
  }

  const Intent& intent_;
  const Device& device_;
  const Evidence& evidence_;
  std::vector<Suspicion> found_;
};

std::vector<Tie> ties_of(const std::vector<Suspicion>& suspicions) {
  std::map<std::vector<std::size_t>, Tie> groups;
  for (const Suspicion& suspicion : suspicions) {
    Tie& tie = groups[suspicion.explained];
    if (!tie.empty() && suspicion.rank() < tie[0].rank()) tie.clear();
    const bool fits = tie.empty() || suspicion.rank() == tie[0].rank();
    if (fits && std::ranges::count(tie, suspicion.line, &Suspicion::line) == 0)
      tie.push_back(suspicion);
  }
  std::vector<Tie> ties;
  ties.reserve(groups.size());
  for (auto& [explained, tie] : groups) ties.push_back(std::move(tie));
  return ties;
}

// Each time, the tie that explains the most of what is left.
std::vector<Tie> cover(const std::vector<Suspicion>& suspicions, std::set<std::size_t>& open) {
  std::vector<Tie> ties = ties_of(suspicions);
  std::priority_queue<std::tuple<std::size_t, int, std::size_t>> queue;
  for (std::size_t i = 0; i < ties.size(); ++i)
    queue.emplace(ties[i][0].explained.size(), -ties[i][0].rank(), i);
  std::vector<Tie> chosen;
  while (!queue.empty()) {
    const auto [count, rank, index] = queue.top();
    queue.pop();
    const std::vector<std::size_t>& explained = ties[index][0].explained;
    const auto left = static_cast<std::size_t>(
        std::ranges::count_if(explained, [&](auto it) { return open.contains(it); }));
    if (left == count) {
      for (const std::size_t mismatch : explained) open.erase(mismatch);
      chosen.push_back(std::move(ties[index]));
    } else if (left > 0) {
      queue.emplace(left, rank, index);
    }
  }
  return chosen;
}

}  // namespace

std::vector<Tie> likeliest_suspicions(const Intent& intent, const Evidence& evidence) {
  const std::vector<std::size_t>& mismatches = evidence.mismatches();
  if (mismatches.empty()) return {};
  std::vector<Suspicion> suspicions = WholeLineSuspicions(intent, evidence).find();
  std::set<std::size_t> open(mismatches.begin(), mismatches.end());
  std::vector<Tie> chosen = cover(suspicions, open);
  if (open.empty() && chosen.size() == 1 && chosen[0][0].kind != Suspicion::Kind::kOtherJump)
    return chosen;

  std::vector<std::size_t> searched;
  const std::vector<std::size_t> left(open.begin(), open.end());
  for (std::size_t i = 0; i < left.size(); i += 1 + left.size() / kMostMismatchesSearched)
    searched.push_back(left[i]);
  for (std::size_t i = 0; i < std::min(chosen.size(), kMostMismatchesSearched); ++i)
    searched.push_back(chosen[i][0].explained[0]);
  for (Suspicion& suspicion : match_suspicions(intent, evidence, searched))
    suspicions.push_back(std::move(suspicion));
  open.insert(mismatches.begin(), mismatches.end());
  return cover(suspicions, open);
}

}  // namespace nkprobe::imports
