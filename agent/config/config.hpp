// A live target, as its config file describes it.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "agent/model/model.hpp"

namespace nkprobe {

// A port or a tap.
struct Attachment {
  Value sw = 0;
  Value pt = 0;
  std::string interface;
  std::string netns;
  std::string ssh;
  std::vector<std::string> exec;
  std::optional<std::uint16_t> vlan;  // The outer tag that picks this port on a trunk.
  std::string where;                  // "config.yaml:12", for messages.
};

struct Port : Attachment {
  std::optional<Value> address;  // Of the config's family.
  std::optional<Value> gateway;
  std::optional<Value> dst_mac;
  std::optional<Value> src_mac;
  bool send = true;
  ValueSet neighbours;  // The addresses for which the target's ARP is answered, besides `address`.
  std::string device;   // The target's own name for the port.
};

struct Tap : Attachment {
  std::optional<Value> from;  // The switch at the link's other end; found by probing if absent.
};

// What a run may spend and still end well, with its best model. Zero is no limit.
struct Budget {
  std::uint64_t packets = 0;
  std::chrono::microseconds time{0};
};

struct Probing {
  double rate = 50'000;  // 100 for an audit, TTL tracing or a remote port.
  std::chrono::microseconds timeout = std::chrono::milliseconds(100);
  int retries = 2;
  std::uint64_t max_packets = 0;          // 0 is no limit; never 0 by default when rate is 100.
  std::chrono::microseconds max_time{0};  // 0 is no limit.
  int max_ttl = 16;
  std::string contact;             // Sent in every payload.
  std::vector<std::string> reset;  // Run before each packet that could meet the target's state.
  bool warmup = false;             // Let the target learn from every port before learning it.
  Budget budget;
  std::uint64_t max_neighbours = 900;  // That the target is made to resolve in five seconds.
  bool max_flows_given = false;
  std::uint64_t max_flows = 20'000;  // Kept open in a target that shows state; 0 is no limit.
};

struct Equivalence {
  double error = 0.0001;
  double confidence = 0.99;
  std::map<Header, int> resolution;  // Only what the config sets.
};

// An entry of `names`: which hop answers from an address.
struct HopName {
  Value sw = 0;
  Value pt = kUnknownPort;
};

struct Config {
  std::filesystem::path path;
  Schema schema;  // sw, pt and the modelled fields, in the order of Header.
  View view = View::kBox;
  bool ipv6 = false;
  std::vector<Port> ports;
  std::vector<Tap> taps;
  // By FieldId, never empty, with `exclude` taken out. For sw and pt, the sending ports' values.
  std::vector<ValueSet> scope;
  std::map<Header, Value> fixed;
  std::map<Header, ValueSet> exclude;     // Binds fixed and default values too.
  std::vector<std::vector<Range>> hints;  // By FieldId, from values and prefix lists.
  // From pcap files and policies: values that belong together. Some fields may be missing.
  std::vector<std::map<FieldId, Value>> hint_packets;
  std::map<Value, HopName> names;
  Probing probing;
  Equivalence equivalence;
};

// `polite` forces the cautious defaults of an audit. Throws UserError with the file and line.
Config load_config(const std::filesystem::path& path, bool polite = false);
// The same for decoded text. `path` is for messages, and hint files are found beside it.
Config parse_config(std::string_view text, const std::filesystem::path& path, bool polite = false);

// "100000" or "5m", as --budget takes it. Throws UserError.
Budget parse_budget(const std::string& text);

// The test for the packets that may be sent: the scope, from the ports that send.
Spp scope_test(SppManager& spps, const Config& config);
// A model with that scope, of which nothing is known yet.
Model blank_model(const Config& config);

}  // namespace nkprobe
