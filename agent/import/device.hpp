// One device, as its files describe it. The readers fill it, and link() makes it ready to run.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/import/rules.hpp"

namespace nkprobe::imports {

// A line of a file that `verify` gives a verdict on.
struct Line {
  enum class Kind : std::uint8_t {
    kRule,
    kRoute,
    kPolicy,   // Without it, the opposite policy holds.
    kInert,    // It logs or counts.
    kForeign,  // It is about other packets than a config can describe, or may be.
    kSetting,  // In no file: a setting that would explain a difference. `text` names it.
  };
  std::uint32_t file = 0;
  std::uint32_t number = 0;
  std::string text;
  Kind kind = Kind::kRule;
  std::string unsupported;  // What is, if anything.
  bool read_as_idle = false;
};

enum class HookPoint : std::uint8_t {
  kIngress,
  kPrerouting,
  kInput,
  kForward,
  kOutput,
  kPostrouting,
  kEgress
};

struct Hook {
  HookPoint point = HookPoint::kIngress;
  ChainId chain = 0;
  Value priority = 0;
  bool translates = false;  // It sees only first packets that no earlier chain translated.
  Tests tests;
  When when = When::kAlways;
  LineId line = kNoLine;
};

struct Route {
  Range prefix;
  Rule rule;         // Without the test of the prefix.
  Value metric = 0;  // The lowest wins among routes of one prefix.
  bool main = true;  // Those of other tables may come before any other.
};

struct OwnAddress {
  Value address = 0;
  std::optional<Value> interface;
};

struct Device {
  bool ipv6 = false;
  std::vector<SourceFile> files;
  std::vector<Line> lines;
  std::vector<std::string> notes;

  std::vector<Rule> rules;
  std::vector<std::vector<RuleId>> chains;
  std::vector<std::string> names;  // Of interfaces. One that ends in '*' stands for many.

  // What the readers gather for link().
  std::vector<Hook> hooks;
  std::vector<Route> routes;
  std::vector<OwnAddress> addresses;
  std::vector<Range> subnets;               // Those that it is connected to.
  std::map<std::string, int> rp_filter;     // By interface, or "all".
  std::set<std::string> iptables_tables;    // nft lists these too, less completely.
  std::optional<ChainId> first_flow_table;  // Set for an OpenFlow switch.
  std::optional<ChainId> masquerade;        // Sets the source to the outgoing interface's.
  std::optional<ChainId> redirect;          // Sets the destination to the incoming one's.
  bool has_routes = false;
  bool has_all_routes = false;  // So a packet that matches none is refused.
  bool is_linux = false;        // By its routes.

  // What link() makes.
  std::vector<std::string> interfaces;  // First the config's ports, in order.
  std::size_t ports = 0;
  ChainId start = 0;

  ChainId new_chain();
  ChainId chain_in(std::optional<ChainId>& slot);  // Made at first need.
  void add(ChainId chain, Rule rule);
  Value name(std::string_view interface);
  void note(const std::string& sentence);  // Once.
  std::string where(LineId line) const;    // "rules.v4:12"

 private:
  std::map<std::string, Value, std::less<>> name_indexes_;
};

// Limits on what is read.
inline constexpr std::size_t kMaxFileBytes = std::size_t{64} << 20U;
inline constexpr std::size_t kMaxRules = 1'000'000;
inline constexpr std::size_t kMaxInterfaces = 10'000;

// Reads the files, whose kinds are detected, and binds their interfaces to the config's ports.
// `access_list` may be empty. Throws UserError with the file and line.
Device read_device(const Config& config, const std::vector<SourceFile>& files,
                   const std::string& access_list);

}  // namespace nkprobe::imports
