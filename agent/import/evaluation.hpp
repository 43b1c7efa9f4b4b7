// One run of an Evaluator.
#pragma once

#include <map>
#include <vector>

#include "agent/import/evaluator.hpp"
#include "agent/import/matcher.hpp"

namespace nkprobe::imports {

class Evaluation {
 public:
  Evaluation(const Evaluator& evaluator, const Packet* packet, const Edit& edit, Hits* hits);

  Leaves run(Spp packets, const Sight& sight);

 private:
  // What has been done to some packets so far.
  struct Progress {
    Settings settings;
    std::vector<Exit> exits;
    int choice = 0;
    auto operator<=>(const Progress&) const = default;
  };
  struct Flow {
    Progress progress;
    Spp packets = kDrop;
  };
  using Flows = std::vector<Flow>;
  struct Outflow {
    Flows returned;
    Flows accepted;
  };
  // Twice a position is where to look for the next match, and one more is a rule that matched.
  using Work = std::map<std::pair<std::size_t, Progress>, std::vector<Spp>>;
  using Ends = std::map<Leaf, std::vector<Spp>>;

  // evaluation_chains.cpp
  Outflow run_chain(ChainId chain, const Flow& flow);
  void classify(ChainId chain, std::uint32_t node, std::size_t from, const Flow& flow, Work& work,
                std::vector<Spp>& missed);
  Spp scan(ChainId chain, const std::vector<std::uint32_t>& positions, std::size_t from,
           const Flow& flow, Work& work);
  std::pair<Spp, bool> matching(RuleId id, Spp packets, const Settings& settings) const;
  Flows merged(Flows flows);
  bool edits(RuleId id, Edit::Kind kind) const;

  // evaluation_steps.cpp
  void perform(const Step& step, Flow flow, Flows& next, Outflow& out);
  void enter_chain(const Step& step, const Flow& flow, Flows& next, Outflow& out);
  void set_key(const Step& step, Flow flow, Flows& next);
  void output(Key interface, Flow flow, Flows& next);
  void switch_to(const std::vector<Value>& interfaces, Flow flow, Flows& next);
  // The packets that pass, which leave `flow`. If that cannot be told, all end in the unknown.
  Flow split_off(Flow& flow, const Test& test);
  void end(Result result, const Flow& flow);

  // evaluator.cpp
  Ends traverse(const Flow& flow);
  void add_round_trips(const Leaf& leaf, Spp packets, Ends& ends);

  const Evaluator& evaluator_;
  const Device& device_;
  SppManager& spps_;
  Matcher matcher_;
  const Edit& edit_;
  Hits* hits_;
  Ends ends_;
  std::vector<std::pair<ChainId, const Progress*>> stack_;
  std::size_t steps_left_;
  bool sees_next_hop_ = false;
};

}  // namespace nkprobe::imports
