#include "learner/exact_teacher.hpp"

#include <algorithm>
#include <map>
#include <stdexcept>

#include "learner/unfolding.hpp"
#include "learner/witnesses.hpp"

namespace nkprobe {
namespace {

constexpr std::size_t kStringsPerInput = 256;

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
    // A learner that takes one string a round would be led through new values for ever.
    for_each_edge_input(spps_, difference, fields_, /*ends_last=*/limit_ == 1,
                        [&](const Packet& packet) {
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
  DifferenceSearch search(spps_, target_, hypothesis, fields_, limit);
  auto found = search.run(scope_);
  if (!found.empty() || !search.parted()) return found;
  // Dead ends of the hypothesis can hide real faults. Trimming is costly, and so comes last.
  const Automaton trimmed = trim(spps_, hypothesis, scope_);
  return DifferenceSearch(spps_, target_, trimmed, fields_, limit).run(scope_);
}

std::vector<Spp> ExactTeacher::held() const {
  std::vector<Spp> handles = handles_of(target_);
  handles.push_back(scope_);
  return handles;
}

}  // namespace nkprobe
