// The options of an iptables rule, and what its matches mean.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "agent/import/draft.hpp"

namespace nkprobe::imports {

// "! --dport 22"
struct IptablesOption {
  std::string_view name;
  std::vector<std::string_view> values;
  bool negated = false;

  std::string_view value(std::size_t index = 0) const;  // Throws UserError if it is missing.
};

// "-m tcp ..." or "-j DNAT ...". The rule's own options are a module with no name.
struct IptablesModule {
  std::string_view name;
  std::vector<IptablesOption> options;

  const IptablesOption* find(std::string_view spaced_names) const;
};

using RecentLists = std::map<std::string, unsigned>;  // The bit of kRecent for each.

// Adds the match to the draft. A match with a side effect also adds a rule to the chain.
void read_iptables_match(const IptablesModule& module, Draft& draft, ChainId chain,
                         RecentLists& lists);

}  // namespace nkprobe::imports
