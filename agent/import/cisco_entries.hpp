// One entry of a Cisco access list.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "agent/import/draft.hpp"
#include "agent/import/words.hpp"

namespace nkprobe::imports {

// The lines of each object group.
using CiscoGroups = std::map<std::string, std::vector<std::string>, std::less<>>;

// The words start at "permit" or "deny".
void read_cisco_entry(Words& words, bool standard, const CiscoGroups& groups, Draft& draft);

}  // namespace nkprobe::imports
