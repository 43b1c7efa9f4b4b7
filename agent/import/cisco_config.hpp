// The parts of a Cisco IOS config, or of `show access-lists`, that bear on forwarding.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "agent/import/cisco_entries.hpp"
#include "agent/import/sections.hpp"

namespace nkprobe::imports {

struct CiscoLine {
  std::uint32_t file = 0;
  std::uint32_t number = 0;
  std::string text;
};

struct CiscoList {
  struct Entry {
    Value sequence = 0;
    CiscoLine line;
    std::string words;  // From "permit" or "deny" on.
  };
  bool standard = false;
  std::vector<Entry> entries;
};

struct CiscoInterface {
  std::string name;
  std::vector<CiscoLine> lines;
  bool shut_down = false;
};

struct CiscoConfig {
  std::map<std::pair<bool, std::string>, CiscoList> lists;  // By whether it is IPv6, and name.
  CiscoGroups groups;
  std::vector<CiscoInterface> interfaces;
  std::vector<CiscoLine> routes;
  bool routes_dynamically = false;
};

// Also takes all other lines out of the device's files.
CiscoConfig parse_cisco(Device& device, const std::vector<Section>& sections);

// Whether a line of an interface turns on something that can change where its packets go.
bool is_cisco_feature(std::string_view line);

}  // namespace nkprobe::imports
