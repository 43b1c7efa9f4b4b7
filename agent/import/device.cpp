#include "agent/import/device.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/import/link.hpp"
#include "agent/import/readers.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe::imports {

ChainId Device::new_chain() {
  chains.emplace_back();
  return static_cast<ChainId>(chains.size() - 1);
}

ChainId Device::chain_in(std::optional<ChainId>& slot) {
  if (!slot) slot = new_chain();
  return *slot;
}

void Device::add(ChainId chain, Rule rule) {
  if (rules.size() == kMaxRules) {
    throw UserError(fmt::format("the files make more than {} rules", grouped(kMaxRules)));
  }
  chains[chain].push_back(static_cast<RuleId>(rules.size()));
  rules.push_back(std::move(rule));
}

Value Device::name(std::string_view interface) {
  if (const auto known = name_indexes_.find(interface); known != name_indexes_.end()) {
    return known->second;
  }
  if (names.size() == kMaxInterfaces) {
    throw UserError(fmt::format("the files name more than {} interfaces", grouped(kMaxInterfaces)));
  }
  names.emplace_back(interface);
  return name_indexes_[names.back()] = static_cast<Value>(names.size() - 1);
}

void Device::note(const std::string& sentence) {
  if (std::ranges::find(notes, sentence) == notes.end()) notes.push_back(sentence);
}

std::string Device::where(LineId line) const {
  return fmt::format("{}:{}", printable(files[lines[line].file].name), lines[line].number);
}

Device read_device(const Config& config, const std::vector<SourceFile>& files,
                   const std::string& access_list) {
  Device device;
  device.ipv6 = config.ipv6;
  device.files = files;
  std::vector<Section> sections;
  for (std::uint32_t file = 0; file < files.size(); ++file) {
    if (files.size() > 1 && trimmed(files[file].text).empty()) {  // As a tool prints no rules.
      device.note(printable(files[file].name) + " is empty.");
      continue;
    }
    for (Section& section : sections_of(device, file)) sections.push_back(std::move(section));
  }
  if (sections.empty()) throw UserError("the files are all empty");
  std::ranges::stable_sort(sections, {}, &Section::format);
  std::vector<Section> cisco;
  for (Section& section : sections) {
    switch (section.format) {
      // clang-format off
      case Format::kIpRoute:     read_ip_route(device, section); break;
      case Format::kIpRouteJson: read_ip_route_json(device, section); break;
      case Format::kJunos:       read_junos(device, section); break;
      case Format::kSysctl:      read_sysctl(device, section); break;
      case Format::kIptables:    read_iptables(device, section); break;
      case Format::kNftables:    read_nftables(device, section); break;
      case Format::kOpenFlow:    read_flows(device, section); break;
      case Format::kCisco:       cisco.push_back(std::move(section)); break;
        // clang-format on
    }
  }
  read_cisco(device, cisco, access_list);
  link(device, config);
  return device;
}

}  // namespace nkprobe::imports
