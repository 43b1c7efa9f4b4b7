// Finding the rules that packets match.
#include <algorithm>
#include <array>
#include <iterator>

#include "agent/import/evaluation.hpp"

namespace nkprobe::imports {

Evaluation::Outflow Evaluation::run_chain(ChainId chain, const Flow& flow) {
  const bool circles = std::ranges::any_of(stack_, [&](const auto& call) {
    return call.first == chain && call.second->settings == flow.progress.settings;
  });
  if (circles || stack_.size() > kMaxChainNesting) {
    end({}, flow);
    return {};
  }
  stack_.emplace_back(chain, &flow.progress);
  Outflow out;
  Work work;
  work[{0, flow.progress}].push_back(flow.packets);
  while (!work.empty()) {
    if (steps_left_-- == 0) refuse_to_compile();
    auto item = work.extract(work.begin());
    const std::size_t position = item.key().first / 2;
    Flow now{std::move(item.key().second), unite_all(spps_, std::move(item.mapped()))};
    if (item.key().first % 2 == 0) {
      std::vector<Spp> missed;
      classify(chain, 0, position, now, work, missed);
      now.packets = unite_all(spps_, std::move(missed));
      if (now.packets != kDrop) out.returned.push_back(std::move(now));
      continue;
    }
    const RuleId id = device_.chains[chain][position];
    if (hits_ != nullptr) hits_->emplace_back(id, now.packets);
    Flows flows;
    flows.push_back(std::move(now));
    for (const Step& step :
         edits(id, Edit::Kind::kReplace) ? edit_.steps : device_.rules[id].steps) {
      Flows next;
      for (Flow& each : flows) perform(step, std::move(each), next, out);
      flows = merged(std::move(next));
    }
    for (Flow& each : flows)
      work[{2 * position + 2, std::move(each.progress)}].push_back(each.packets);
  }
  stack_.pop_back();
  return {merged(std::move(out.returned)), merged(std::move(out.accepted))};
}

void Evaluation::classify(ChainId chain, std::uint32_t node, std::size_t from, const Flow& flow,
                          Work& work, std::vector<Spp>& missed) {
  const std::vector<ChainIndex::Node>& nodes = evaluator_.indexes_[chain].nodes;
  const ChainIndex::Node& here = nodes[node];
  const std::optional<Spp> above =
      here.below == 0
          ? std::nullopt
          : matcher_.passing(flow.packets, {here.key, ValueSet(Range{here.pivot, kMaxValue})},
                             flow.progress.settings);
  if (!above)
    return missed.push_back(
        scan(chain, nodes[here.below == 0 ? node : 0].positions, from, flow, work));
  const Spp below = spps_.subtract(flow.packets, *above);
  for (const auto& [child, packets] :
       {std::pair(here.below, below), std::pair(here.above, *above)}) {
    if (packets == flow.packets) return classify(chain, child, from, flow, work, missed);
    if (packets != kDrop) classify(chain, child, from, {flow.progress, packets}, work, missed);
  }
}

// Gives the packets that match none of the rules for certain.
Spp Evaluation::scan(ChainId chain, const std::vector<std::uint32_t>& positions, std::size_t from,
                     const Flow& flow, Work& work) {
  std::vector<std::uint32_t> widened;
  if (edit_.kind == Edit::Kind::kIgnoreKey && edit_.rule &&
      evaluator_.places_[*edit_.rule].first == chain) {
    std::ranges::set_union(positions, std::array{evaluator_.places_[*edit_.rule].second},
                           std::back_inserter(widened));
  }
  const std::vector<std::uint32_t>& list = widened.empty() ? positions : widened;
  Spp rest = flow.packets;
  Spp offered = rest;  // Rules that are tied are all offered the same packets.
  std::optional<int> tie;
  for (auto at = std::lower_bound(list.begin(), list.end(), from); at != list.end(); ++at) {
    const RuleId id = device_.chains[chain][*at];
    if (!tie || device_.rules[id].tie != tie) offered = rest;
    if (offered == kDrop) break;
    tie = device_.rules[id].tie;
    const auto [packets, certain] = matching(id, offered, flow.progress.settings);
    if (packets == kDrop) continue;
    work[{2 * std::size_t{*at} + 1, flow.progress}].push_back(packets);
    if (certain) rest = spps_.subtract(rest, packets);
  }
  return rest;
}

std::pair<Spp, bool> Evaluation::matching(RuleId id, Spp packets, const Settings& settings) const {
  const Rule& rule = device_.rules[id];
  const bool woken = edits(id, Edit::Kind::kWake);
  if (edits(id, Edit::Kind::kRemove) || (rule.when == When::kDormant && !woken) ||
      (rule.when == When::kBusy && !edit_.busy)) {
    return {kDrop, true};
  }
  bool certain = woken || rule.when == When::kAlways || (rule.when == When::kIdle && !edit_.busy);
  const bool ignores = edits(id, Edit::Kind::kIgnoreKey);
  for (const Test& test : rule.tests) {
    if (ignores && test.key == edit_.key) continue;
    const std::optional<Spp> passing = matcher_.passing(packets, test, settings);
    certain = certain && passing;
    packets = passing.value_or(packets);
    if (packets == kDrop) break;
  }
  return {packets, certain};
}

bool Evaluation::edits(RuleId id, Edit::Kind kind) const {
  return edit_.kind == kind &&
         (edit_.rule ? *edit_.rule == id : edit_.line == device_.rules[id].line);
}

Evaluation::Flows Evaluation::merged(Flows flows) {
  if (flows.size() < 2) return flows;
  std::map<Progress, std::vector<Spp>> groups;
  for (Flow& flow : flows) groups[std::move(flow.progress)].push_back(flow.packets);
  flows.clear();
  for (auto& [progress, sets] : groups)
    flows.push_back({progress, unite_all(spps_, std::move(sets))});
  return flows;
}

}  // namespace nkprobe::imports
