// A delivered probe that is sent again now and then as a new flow, which a full table would drop.
#pragma once

#include <optional>

#include "agent/live/wire/state_tests.hpp"

namespace nkprobe {

class Canary {
 public:
  Canary(StateTests& tests, SourcePorts& ports, const OpenFlows& open)
      : tests_(tests), ports_(ports), open_(open) {}

  // How many probes may go before one is found. They start few, so that no table fills unnoticed.
  std::size_t room(std::size_t wanted);
  void offer(const probes::Probe& delivered);
  // Tries the best offer with other source ports, since a rule on those would look like a full
  // table.
  void try_offer();
  void forget_if(const std::function<bool(const probes::Probe&)>& unfit);

  bool ready() const { return open_flow_.has_value(); }
  // These need one to be ready.
  probes::Probe next();
  void passed(const probes::Probe& sent) { open_flow_ = sent; }
  bool finds_table_full() { return open_flow_ && tests_.table_is_full(*open_flow_); }
  bool finds_room() { return !open_flow_ || tests_.takes_new_flows(*open_flow_); }

 private:
  StateTests& tests_;
  SourcePorts& ports_;
  const OpenFlows& open_;
  std::optional<probes::Probe> offered_;
  std::optional<probes::Probe> open_flow_;  // The last one that passed.
  int refused_ = 0;
  std::size_t sent_without_ = 0;
};

}  // namespace nkprobe
