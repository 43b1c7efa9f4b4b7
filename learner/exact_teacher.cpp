#include "learner/exact_teacher.hpp"

#include <algorithm>
#include <map>
#include <stdexcept>

#include "learner/learner.hpp"
#include "learner/netkat/branches.hpp"
#include "learner/unfolding.hpp"
#include "learner/witnesses.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kStringsPerInput = 256;
constexpr int kMostNewValues = 200;

// Runs the target and a hypothesis in step, and collects counterexamples where they part.
// The target must be trimmed, so that a step which only it takes always leads to one.
class DifferenceSearch {
 public:
  DifferenceSearch(SppManager& spps, const Automaton& target, const Automaton& hypothesis,
                   std::span<const Field> fields, std::size_t limit)
      : spps_(spps), target_(target), hypothesis_(hypothesis), fields_(fields), limit_(limit) {}

  // Later states are searched only once the start is right: their faults are mostly the same ones.
  std::vector<GuardedString> run(Spp scope) {
    arrivals_.push_back({{0, 0}, scope, kDrop, 0});
    collect({0, 0}, scope);
    if (!found_.empty()) return std::move(found_);
    reached_[{0, 0}] = scope;
    for (std::size_t i = 0; i < arrivals_.size(); ++i) advance(i);
    for (const auto& [states, packets] : reached_) {
      collect(states, states == Pair{0, 0} ? spps_.subtract(packets, scope) : packets);
    }
    return std::move(found_);
  }

  // Whether the two parted anywhere, if only by a step after which the hypothesis accepts nothing.
  bool parted() const { return !tried_.empty(); }

 private:
  using Pair = std::pair<StateId, StateId>;  // Of the target and of the hypothesis.

  // The packets that first reach a pair of states by `step` from an earlier arrival.
  struct Arrival {
    Pair states;
    Spp packets;
    Spp step;
    std::size_t source;
  };

  void advance(std::size_t source) {
    const Arrival from = arrivals_[source];
    for (const Transition& ours : target_.states[from.states.first].transitions) {
      const Spp taken = spps_.sequence(from.packets, ours.label);
      for (const Transition& theirs : hypothesis_.states[from.states.second].transitions) {
        const Spp step = spps_.intersect(taken, theirs.label);
        if (step == kDrop) continue;
        const Pair states{ours.target, theirs.target};
        Spp& known = reached_.try_emplace(states, kDrop).first->second;
        const Spp fresh = spps_.subtract(spps_.forward(step), known);
        if (fresh == kDrop) continue;
        known = spps_.unite(known, fresh);
        arrivals_.push_back({states, fresh, step, source});
      }
    }
  }

  Spp steps_of(const State& state) {
    Spp all = kDrop;
    for (const Transition& transition : state.transitions) all = spps_.unite(all, transition.label);
    return all;
  }

  void collect(Pair states, Spp packets) {
    if (found_.size() == limit_) return;
    const State& ours = target_.states[states.first];
    const State& theirs = hypothesis_.states[states.second];
    const auto differ = [&](Spp a, Spp b) {
      return spps_.exclusive_or(spps_.sequence(packets, a), spps_.sequence(packets, b));
    };
    const Spp difference = spps_.unite(differ(ours.observation, theirs.observation),
                                       differ(steps_of(ours), steps_of(theirs)));
    for_each_edge_input(spps_, difference, fields_, [&](const Packet& packet) {
      add_strings(first_packet(states, packet));
      return found_.size() < limit_;
    });
  }

  Packet first_packet(Pair states, Packet packet) const {
    std::size_t at = 0;
    while (arrivals_.at(at).states != states || !spps_.holds(arrivals_[at].packets, packet)) ++at;
    for (; at != 0; at = arrivals_[at].source) {
      auto input = input_for(spps_, arrivals_[at].step, packet);
      if (!input) throw std::logic_error("a packet that was reached has no origin");
      packet = std::move(*input);
    }
    return packet;
  }

  // Strings that the hypothesis lacks say what does happen, and so go before those it invents.
  void add_strings(const Packet& first) {
    if (!tried_.insert(first).second) return;
    const std::size_t room = std::min(kStringsPerInput, limit_ - found_.size());
    auto strings = strings_from(spps_, first, target_, hypothesis_, room);
    if (strings.empty()) strings = strings_from(spps_, first, hypothesis_, target_, 1);
    std::move(strings.begin(), strings.end(), std::back_inserter(found_));
  }

  SppManager& spps_;
  const Automaton& target_;
  const Automaton& hypothesis_;
  std::span<const Field> fields_;
  std::size_t limit_;
  std::vector<Arrival> arrivals_;
  std::map<Pair, Spp> reached_;
  absl::flat_hash_set<Packet> tried_;
  std::vector<GuardedString> found_;
};

// For each field, zero and the values from the first to the last at which a node's runs change.
std::vector<ValueSet> mentioned_values(const SppManager& spps, std::vector<Spp> roots,
                                       std::size_t field_count) {
  std::vector<Range> hulls(field_count);
  for (const Spp node : nodes_below(spps, std::move(roots))) {
    for (const Run& run : spps.runs(node)) {
      Range& hull = hulls[spps.field(node)];
      const auto include = [&](Value it) { hull = {std::min(hull.lo, it), std::max(hull.hi, it)}; };
      if (run.lo != kMinValue) include(run.lo);
      for (const Assignment& assignment : run.assignments) include(assignment.value);
    }
  }
  return {hulls.begin(), hulls.end()};
}

}  // namespace

ExactTeacher::ExactTeacher(SppManager& spps, const Automaton& target, std::vector<Field> fields,
                           Spp scope)
    : spps_(spps), target_(trim(spps, target, scope)), fields_(std::move(fields)), scope_(scope) {}

std::vector<bool> ExactTeacher::membership(std::span<const GuardedString> words) {
  std::vector<bool> answers;
  answers.reserve(words.size());
  for (const GuardedString& word : words) answers.push_back(accepts(spps_, target_, word));
  return answers;
}

std::vector<GuardedString> ExactTeacher::equivalence(const Automaton& hypothesis,
                                                     std::size_t limit) {
  if (limit == 0) throw std::invalid_argument("an equivalence query needs room for one answer");
  if (limit > 1) return batch_of_faults(hypothesis, limit);
  const std::optional<GuardedString> fault = single_fault(hypothesis);
  return fault ? std::vector(1, *fault) : std::vector<GuardedString>{};
}

std::vector<GuardedString> ExactTeacher::batch_of_faults(const Automaton& hypothesis,
                                                         std::size_t limit) {
  DifferenceSearch search(spps_, target_, hypothesis, fields_, limit);
  auto found = search.run(scope_);
  if (!found.empty() || !search.parted()) return found;
  // Dead ends of the hypothesis can hide real faults. Trimming is costly, and so comes last.
  const Automaton trimmed = trim(spps_, hypothesis, scope_);
  return DifferenceSearch(spps_, target_, trimmed, fields_, limit).run(scope_);
}

// The paper's proofs take the values to be finite, and its learners can be led through new ones
// for ever. So the string has a new value only if the old ones show no fault.
std::optional<GuardedString> ExactTeacher::single_fault(const Automaton& hypothesis) {
  const Automaton difference = exclusive_or(spps_, target_, hypothesis);
  const auto least_from = [&](Spp inputs) {
    return least_string(spps_, sequence(spps_, automaton_of(inputs), difference), fields_.size());
  };
  if (familiar_.empty()) familiar_ = mentioned_values(spps_, held(), fields_.size());
  Spp inputs = scope_;
  for (FieldId field = 0; field < familiar_.size(); ++field) {
    inputs = spps_.intersect(inputs, spps_.test(field, familiar_[field]));
  }
  if (auto found = least_from(inputs)) return found;
  std::optional<GuardedString> found = least_from(scope_);
  if (!found) return found;
  if (++new_values_ > kMostNewValues) {
    throw Unlearnable(
        "the algorithm as published assumes finite values, and does not settle on this target; "
        "bound its fields with tests, or leave out --paper");
  }
  for (FieldId field = 0; field < familiar_.size(); ++field) {
    familiar_[field] = familiar_[field] | ValueSet::of(found->front()[field]);
  }
  return found;
}

std::vector<Spp> ExactTeacher::held() const {
  std::vector<Spp> handles = handles_of(target_);
  handles.push_back(scope_);
  return handles;
}

}  // namespace nkprobe
