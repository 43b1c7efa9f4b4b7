// Runs a device's rules, on a set of packets or on one. Both have a field for each packet key.
#pragma once

#include <bitset>
#include <optional>
#include <vector>

#include "agent/import/chain_index.hpp"
#include "agent/import/device.hpp"
#include "agent/import/results.hpp"

namespace nkprobe::imports {

// A supposed change to one line, or to one of its rules.
struct Edit {
  enum class Kind : std::uint8_t { kNone, kRemove, kIgnoreKey, kReplace, kWake };
  Kind kind = Kind::kNone;
  LineId line = kNoLine;
  std::optional<RuleId> rule;
  Key key = Key::kDst;  // The one that is no longer tested.
  Steps steps;          // The replacement.
  bool busy = false;    // Limits may have been reached, whatever the kind.
};

using Hits = std::vector<std::pair<RuleId, Spp>>;  // A rule may come more than once.

// What an observer sees of a packet that leaves.
struct Sight {
  std::bitset<field_of(Key::kSrcType)> keys;
  bool all_interfaces = false;  // Or only the config's ports.
};

// These limits throw UserError. Chains that nest deeper end in the unknown.
inline constexpr std::size_t kMaxChainNesting = 64;
inline constexpr std::size_t kMaxRuns = 16'000'000;  // Of the sets' nodes, at about 130 bytes.
[[noreturn]] void refuse_to_compile();

class Evaluator {
 public:
  // Both must outlive it. Meanwhile it limits the manager to kMaxRuns.
  Evaluator(const Device& device, SppManager& spps);

  Leaves run(Spp packets, const Sight& sight, const Edit& edit = {}, Hits* hits = nullptr) const;
  Results run(const Packet& packet, const Sight& sight, const Edit& edit = {},
              Hits* hits = nullptr) const;

  const std::vector<RuleId>& rules_of(LineId line) const { return rules_of_[line]; }

 private:
  friend class Evaluation;

  const Device& device_;
  SppManager& spps_;
  SppManager::Limit limit_;
  std::vector<ChainIndex> indexes_;
  std::vector<std::vector<RuleId>> rules_of_;
  std::vector<std::pair<ChainId, std::uint32_t>> places_;  // Of each rule.
};

}  // namespace nkprobe::imports
