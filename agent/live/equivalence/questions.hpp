// The membership oracle, as a chart sees it.
#pragma once

#include <cstddef>
#include <span>

#include "agent/live/membership/membership_oracle.hpp"
#include "learner/chart/oracle.hpp"

namespace nkprobe {

ChartScope chart_scope(const Space& space);

// Labels are outcome ids. No answer is given once the membership oracle has revised an earlier one.
class Questions : public ChartOracle {
 public:
  Questions(const Space& space, MembershipOracle& oracle);

  Answers ask(std::span<const Packet> packets) override;
  Answers glance(std::span<const Packet> packets, std::span<const Label> expected) override;
  // Has the membership oracle look for a hash where boundaries are suspiciously fine. Throws
  // Inconclusive if there are millions.
  bool accept(std::span<const Gap> boundaries) override;

  bool revised() const;

 private:
  template <typename Work>
  bool unless_revised(Work work);

  const Space& space_;
  MembershipOracle& oracle_;
  bool revised_ = false;
  std::size_t boundaries_ = 0;
  std::size_t fine_boundaries_ = 0;
};

}  // namespace nkprobe
