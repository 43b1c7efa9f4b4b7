// The rules of one line, while it is being read.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "agent/import/device.hpp"

namespace nkprobe::imports {

// Conditions that share no packet, of which one must hold.
using Alternatives = std::vector<Tests>;

LineId add_line(Device& device, std::uint32_t file, std::uint32_t number, std::string_view text,
                Line::Kind kind = Line::Kind::kRule);

class Draft {
 public:
  Draft(Device& device, LineId line) : device_(&device), line_(line) {}

  Device& device() const { return *device_; }
  Line& line() const { return device_->lines[line_]; }
  bool ipv6() const { return device_->ipv6; }

  void require(Test test, bool negated = false);
  void require_all(const Tests& tests, bool negated = false);
  void require_one(const Alternatives& alternatives);
  void never();                // It matches no packet that a config can describe.
  void at_idle(bool matches);  // It hangs on a rate or on earlier packets.
  void doubt(const std::string& unsupported);
  bool impossible() const { return alternatives_.empty(); }
  bool has_ports() const;  // It is known to match only TCP or UDP.

  // These run a reader of a match or of an action, and allow for its throwing Unsupported.
  void match(const std::function<void()>& read);
  void act(const std::function<void()>& read);

  void then(Step step) { steps_.push_back(std::move(step)); }
  // Sets some bits of a key. Loads that follow each other are one step, as they may make a prefix.
  void load(Key key, Unsigned bits, Unsigned mask);
  // Address translation of the source or the destination, which accepts the packet.
  void translate(Key address, std::optional<Term> to, std::optional<Term> port);

  // Adds the rules for the steps so far, and forgets those steps.
  void emit(ChainId chain, std::optional<int> tie = std::nullopt);
  // The same at the end of the line, which is inert if it never had a step.
  void close(ChainId chain, std::optional<int> tie = std::nullopt);

 private:
  Device* device_;
  LineId line_;
  Alternatives alternatives_{Tests{}};
  When when_ = When::kAlways;
  Steps steps_;
  std::string unsupported_;
  bool hangs_on_load_ = false;
  bool acted_ = false;
};

// The chain for a hook: `rules`, and then the policy that the line states.
ChainId with_policy(Device& device, ChainId rules, bool accepts, LineId line);

// The reply of netfilter's reject, by a name such as "icmp-host-prohibited" or "no-route".
std::optional<Reply> reject_reply(std::string_view name);

}  // namespace nkprobe::imports
