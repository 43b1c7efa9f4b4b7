// The packets that were sent to a device, and whether it did with each what its files say.
#pragma once

#include <functional>
#include <set>
#include <span>
#include <vector>

#include "agent/import/intent.hpp"
#include "agent/import/verdicts.hpp"

namespace nkprobe::imports {

enum class Agreement : std::uint8_t { kNo, kUnsure, kYes };

// A device that packets can be sent to.
struct Target {
  using Expectation = std::function<bool(std::size_t, const std::vector<Trace>&)>;
  // The traces of each packet. Those that the expectation turns down must be sure.
  std::function<std::vector<std::vector<Trace>>(std::span<const Packet>, const Expectation&)> ask;
  std::function<const Schema&()> schema;  // The config's, with any switch that traces add.
};

struct Observation {
  Packet wide;
  Results expected;
  std::vector<RuleId> path;  // The rules that it matches, in order.
  std::vector<Trace> seen;
  Agreement agreement = Agreement::kUnsure;
};

class Evidence {
 public:
  Evidence(const Intent& intent, Target target);

  // Sends those that are new, in scope, and of a known end. Gives their number.
  std::size_t gather(const std::vector<Packet>& wide_packets);

  const std::vector<Observation>& all() const { return observations_; }
  const std::vector<std::size_t>& mismatches() const { return mismatches_; }
  const std::vector<std::size_t>& matching(LineId line) const { return by_line_[line]; }

  // Whether the wire would agree if the files were so changed.
  Agreement agreement(std::size_t observation, const Edit& edit) const;
  // Whether the observation bears the line out: without it, the wire would have shown otherwise.
  bool confirms(std::size_t observation, LineId line) const;
  Drift drift(std::size_t observation) const;

 private:
  Agreement judge(const Results& expected, const Packet& wide,
                  const std::vector<Trace>& seen) const;
  Agreement judge_one(const Result& expected, const Packet& wide,
                      const std::vector<Trace>& seen) const;
  Agreement judge_local(const Packet& wide, const Trace& seen) const;
  bool is_accepted(const Trace& trace) const;
  bool answer_returns(const Packet& wide) const;
  void record(Observation observation);

  const Intent& intent_;
  Target target_;
  bool has_limits_;
  std::vector<Observation> observations_;
  std::set<Packet> tried_;
  std::vector<std::size_t> mismatches_;
  std::vector<std::vector<std::size_t>> by_line_;
  std::size_t errors_seen_ = 0;  // ICMP errors that were due, and had a way back.
  std::size_t errors_missed_ = 0;
};

}  // namespace nkprobe::imports
