// The flows that our probes may have left in a target's connection table, and source ports that
// keep clear of them. Lifetimes are those of Linux.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <map>
#include <tuple>

#include "agent/config/config.hpp"
#include "probes/trial_log.hpp"

namespace nkprobe {

probes::Duration flow_lifetime(const probes::Headers& flow);  // If nothing answers or closes it.

class OpenFlows {
 public:
  using Key = std::tuple<std::uint64_t, std::uint64_t, std::uint64_t, std::uint64_t, std::uint64_t>;
  static Key key_of(const probes::Headers& flow);

  void add(probes::Time expiry, std::size_t count = 1);
  std::size_t count(probes::Time now);
  probes::Time when_at_most(std::size_t count) const;

  // The flow arrived at a port so, and until `expiry` its mirror image would pass as a reply.
  void add_arrival(const probes::Headers& arrived, probes::Time expiry);
  probes::Time reply_until(const probes::Headers& probe) const;  // Time::min() if it mirrors none.

 private:
  std::map<probes::Time, std::size_t> expiries_;
  std::size_t count_ = 0;
  absl::flat_hash_map<Key, probes::Time> replies_;
  std::size_t prune_at_ = 1024;
};

// Chooses the source port where the config leaves it free. If a probe goes from port s to port d,
// then none of any run goes from d to s, so none is taken for another's reply.
class SourcePorts {
 public:
  explicit SourcePorts(const Config& config);

  bool free() const { return free_; }
  void keep_default(probes::Probe& probe) const;  // But for the two ports that would mirror it.
  void make_fresh(probes::Probe& probe, const OpenFlows& open);

  // For a canary, a port of a wide scope will do too. One that is near is likely to meet the same
  // rule.
  bool has_others() const { return free_ || !scope_.empty(); }
  void make_other(probes::Probe& probe, const OpenFlows& open);

 private:
  bool free_;
  ValueSet scope_;
  ValueSet excluded_;
  std::uint32_t turn_;
};

}  // namespace nkprobe
