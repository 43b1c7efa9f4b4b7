#include "learner/unfolding.hpp"

#include <algorithm>
#include <tuple>

namespace nkprobe {
namespace {

// The graph of concrete runs of two automata in step, explored breadth first.
class Unfolding {
 public:
  Unfolding(const SppManager& spps, const Automaton& a, const Automaton& except)
      : spps_(spps), a_(a), except_(except) {}

  std::vector<GuardedString> strings(const Packet& first, std::size_t limit) {
    places_.push_back({0, 0, first, kNone});
    for (std::size_t at = 0; at < places_.size() && exits_.size() < limit; ++at) expand(at);
    std::vector<GuardedString> found;
    for (const Exit& exit : exits_) {
      if (found.size() == limit) return found;
      found.push_back(path_to(exit.place));
      found.back().push_back(exit.output);
    }
    if (!exits_.empty() && !joins_.empty()) add_joins(found, limit);
    return found;
  }

 private:
  static constexpr std::size_t kNone = std::numeric_limits<std::size_t>::max();
  static constexpr StateId kRejected = std::numeric_limits<StateId>::max();

  struct Place {
    StateId state;
    StateId except_state;
    Packet packet;
    std::size_t parent;
    std::size_t onward = kNone;  // The next place on a shortest way to an exit...
    std::size_t exit = kNone;    // ...or the exit that is here.
  };
  struct Exit {
    std::size_t place;
    Packet output;
  };
  struct Join {  // A step to a place that was found before.
    std::size_t from;
    std::size_t to;
  };

  StateId follow(StateId state, const Packet& in, const Packet& out) const {
    if (state == kRejected) return kRejected;
    for (const Transition& transition : except_.states[state].transitions) {
      if (spps_.contains(transition.label, in, out)) return transition.target;
    }
    return kRejected;
  }

  void expand(std::size_t at) {
    const Packet in = places_[at].packet;
    const StateId other = places_[at].except_state;
    const State& state = a_.states[places_[at].state];
    outputs_.clear();
    spps_.apply(state.observation, in, outputs_);
    for (Packet& out : outputs_) {
      if (other != kRejected && spps_.contains(except_.states[other].observation, in, out)) {
        continue;
      }
      if (places_[at].exit == kNone) places_[at].exit = exits_.size();
      exits_.push_back({at, std::move(out)});
    }
    for (const Transition& transition : state.transitions) {
      outputs_.clear();
      spps_.apply(transition.label, in, outputs_);
      for (Packet& out : outputs_) {
        const StateId next = follow(other, in, out);
        const auto [known, added] =
            index_.try_emplace({transition.target, next, out}, places_.size());
        if (added) {
          places_.push_back({transition.target, next, std::move(out), at});
        } else {
          joins_.push_back({at, known->second});
        }
      }
    }
  }

  GuardedString path_to(std::size_t at) const {
    GuardedString path;
    for (; at != kNone; at = places_[at].parent) path.push_back(places_[at].packet);
    std::reverse(path.begin(), path.end());
    return path;
  }

  bool is_live(std::size_t at) const {
    return places_[at].exit != kNone || places_[at].onward != kNone;
  }

  void find_ways_out() {
    std::vector<std::vector<std::size_t>> sources(places_.size());
    std::vector<std::size_t> queue;
    for (std::size_t at = 0; at < places_.size(); ++at) {
      if (at > 0) sources[at].push_back(places_[at].parent);
      if (is_live(at)) queue.push_back(at);
    }
    for (const Join& join : joins_) sources[join.to].push_back(join.from);
    for (std::size_t i = 0; i < queue.size(); ++i) {
      for (const std::size_t source : sources[queue[i]]) {
        if (is_live(source)) continue;
        places_[source].onward = queue[i];
        queue.push_back(source);
      }
    }
  }

  void add_joins(std::vector<GuardedString>& found, std::size_t limit) {
    find_ways_out();
    for (const Join& join : joins_) {
      if (found.size() == limit) return;
      if (!is_live(join.to)) continue;
      GuardedString word = path_to(join.from);
      std::size_t at = join.to;
      for (; places_[at].exit == kNone; at = places_[at].onward) word.push_back(places_[at].packet);
      word.push_back(places_[at].packet);
      word.push_back(exits_[places_[at].exit].output);
      found.push_back(std::move(word));
    }
  }

  const SppManager& spps_;
  const Automaton& a_;
  const Automaton& except_;
  std::vector<Place> places_;
  absl::flat_hash_map<std::tuple<StateId, StateId, Packet>, std::size_t> index_;
  std::vector<Exit> exits_;
  std::vector<Join> joins_;
  std::vector<Packet> outputs_;
};

}  // namespace

std::vector<GuardedString> strings_from(const SppManager& spps, const Packet& first,
                                        const Automaton& a, const Automaton& except,
                                        std::size_t limit) {
  return Unfolding(spps, a, except).strings(first, limit);
}

}  // namespace nkprobe
