// The membership oracle, as a chart sees it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "agent/live/equivalence/spending.hpp"
#include "agent/live/membership/membership_oracle.hpp"
#include "learner/chart/oracle.hpp"

namespace nkprobe {

ChartScope chart_scope(const Space& space);

// Labels are outcome ids. No answer is given once the membership oracle has revised an earlier one,
// or if the budget does not allow for it.
class Questions : public ChartOracle {
 public:
  Questions(const Space& space, RetryingProber& prober, MembershipOracle& oracle,
            Spending& spending);

  Answers ask(std::span<const Packet> packets) override;
  Answers glance(std::span<const Packet> packets, std::span<const Label> expected) override;
  Answers guide(std::span<const Packet> packets, std::span<const Ends> ends) override;
  std::size_t spare() const override { return 6 * spending_.wait_cost(); }
  // Has the membership oracle look for a hash where boundaries are suspiciously fine or many.
  // Throws Inconclusive if there are millions.
  bool accept(std::span<const Gap> boundaries) override;

  void spend_as(Step step) { step_ = step; }
  // How many of the packets, from the first, a step can afford.
  std::size_t affordable(std::span<const Packet> packets, Step step, double trials = 1) const;

  bool revised() const { return oracle_.revision() != revision_; }
  bool declined() const { return declined_; }  // For the budget's sake, at any time.
  // The distinct packets that have been asked here, whether or not the store had them.
  std::uint64_t asked() const { return asked_count_; }
  bool was_asked(ProbeCache::Index index) const { return index < asked_.size() && asked_[index]; }

 private:
  // `expected` is empty for firm answers.
  Answers answer(std::span<const Packet> packets, std::span<const OutcomeId> expected);
  bool send(const std::function<void()>& work);

  const Space& space_;
  RetryingProber& prober_;
  MembershipOracle& oracle_;
  Spending& spending_;
  std::size_t revision_;
  Step step_ = Step::kMend;
  bool declined_ = false;
  std::vector<bool> asked_;
  std::uint64_t asked_count_ = 0;
  std::size_t boundaries_ = 0;
  std::size_t fine_boundaries_ = 0;
  std::vector<std::size_t> boundaries_by_field_;
};

}  // namespace nkprobe
