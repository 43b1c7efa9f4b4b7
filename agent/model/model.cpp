#include "agent/model/model.hpp"

#include <algorithm>

#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"
#include "learner/topology/routing.hpp"

namespace nkprobe {
namespace {

// An automaton can hold exponentially many traces for one packet, and very long ones.
constexpr std::size_t kMostHopsWalked = 2'000'000;
constexpr std::size_t kLongestTrace = 4096;

// Walks every path of the automaton from one packet, depth first.
class TraceWalk {
 public:
  explicit TraceWalk(const Model& model) : model_(model), port_(marked_port(model)) {}

  std::vector<Trace> from(const Packet& packet) {
    visit(0, packet);
    if (traces_.empty() && !port_) traces_.push_back({End::kDropped, {packet}});
    std::sort(traces_.begin(), traces_.end());
    traces_.erase(std::unique(traces_.begin(), traces_.end()), traces_.end());
    return std::move(traces_);
  }

 private:
  bool marked(const Packet& packet, Value mark) const { return port_ && packet[*port_] == mark; }

  // Equal hops need not be a loop: two silent routers look alike.
  bool closes_loop() const {
    for (std::size_t i = 0; i + 1 < hops_.size(); ++i) {
      const bool both_circle = circling_[i] && circling_.back();
      if (hops_[i] == hops_.back() && (both_circle || states_[i] == states_.back())) return true;
    }
    return false;
  }

  void emit(End end, Reply reply = Reply::kNone) {
    walked_ += hops_.size();
    resolve_symbols(model_.schema, traces_.emplace_back(Trace{end, hops_, reply}));
  }

  void visit(StateId id, const Packet& packet) {
    if (++walked_ > kMostHopsWalked || hops_.size() == kLongestTrace) {
      throw UserError("the packet has too many traces to list, or one of more than " +
                      grouped(kLongestTrace) + " hops");
    }
    hops_.push_back(packet);
    states_.push_back(id);
    const State& state = model_.automaton.states[id];
    std::vector<Packet> exits;
    model_.spps->apply(state.observation, packet, exits);
    const bool circles =
        std::erase_if(exits, [&](const Packet& p) { return marked(p, kLoopPort); }) > 0;
    circling_.push_back(circles);
    if (closes_loop()) {
      emit(End::kLoop);
    } else {
      emit_exits(exits);
      if (!go_on(state, packet, !exits.empty()) && circles) emit(End::kLoop);
    }
    hops_.pop_back();
    states_.pop_back();
    circling_.pop_back();
  }

  void emit_exits(const std::vector<Packet>& exits) {
    for (const Packet& exit : exits) {
      if (const Ending ending = port_ ? ending_at(exit[*port_]) : Ending{};
          ends_unseen(ending.end)) {
        emit(ending.end, ending.reply);
        continue;
      }
      hops_.push_back(exit);
      emit(End::kDelivered);
      hops_.pop_back();
    }
  }

  // In the paper's networks a packet that has arrived moves to port -1, and stays there for ever.
  // That adds nothing to its delivery.
  bool only_rests(Packet packet, StateId id, const Packet& arrival) const {
    const std::optional<FieldId> port = model_.schema.find(Header::kPort);
    if (port_ || !port) return false;
    packet[*port] = kArrivedPort;
    if (arrival != packet) return false;
    const State& state = model_.automaton.states[id];
    std::vector<Packet> exits;
    model_.spps->apply(state.observation, arrival, exits);
    std::vector<Packet> next;
    for (const Transition& step : state.transitions) model_.spps->apply(step.label, arrival, next);
    return exits == next && next.size() == 1 && next[0] == arrival;
  }

  bool go_on(const State& state, const Packet& packet, bool delivered) {
    bool moved = false;
    std::vector<Packet> arrivals;
    for (const Transition& transition : state.transitions) {
      arrivals.clear();
      model_.spps->apply(transition.label, packet, arrivals);
      for (const Packet& arrival : arrivals) {
        if (!delivered || !only_rests(packet, transition.target, arrival))
          visit(transition.target, arrival);
      }
      moved = moved || !arrivals.empty();
    }
    return moved;
  }

  const Model& model_;
  std::optional<FieldId> port_;  // Absent if no port is reserved.
  std::vector<Packet> hops_;
  std::vector<StateId> states_;
  std::vector<bool> circling_;  // Whether each hop observes the mark of a loop.
  std::vector<Trace> traces_;
  std::size_t walked_ = 0;
};

}  // namespace

std::vector<Trace> predict(const Model& model, const Packet& packet) {
  return TraceWalk(model).from(packet);
}

}  // namespace nkprobe
