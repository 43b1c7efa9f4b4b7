// The TCP connections that probes open. A listener that has answered a SYN ignores the next one of
// that flow until it is reset, so the trials of such a flow take turns, with a reset after each.
#pragma once

#include <deque>
#include <map>
#include <optional>
#include <tuple>

#include "probes/point.hpp"

namespace nkprobe::probes {

class Connections {
 public:
  struct Reset {
    PointId port = 0;
    Headers flow;
    std::uint32_t sequence = 0;
  };

  // A SYN-ACK came, with this acknowledgement.
  void on_accepted(PointId port, const Headers& flow, std::uint32_t acknowledged);
  bool has_listener(const Headers& flow) const {
    return !listeners_.empty() && listeners_.contains(key_of(flow));
  }

  // These three are for flows that have a listener. `index` is the caller's name for a probe.
  bool take_turn(const Headers& flow, std::uint32_t index);  // If false, the probe waits.
  std::optional<std::uint32_t> end_turn(
      const Headers& flow);               // Gives the one whose turn it is now.
  void reset_again(const Headers& flow);  // In case the last reset was lost.
  void end_all_turns();

  std::deque<Reset>& resets() { return resets_; }  // Still to be sent.

 private:
  using Key = std::tuple<Address, Address, std::uint16_t, std::uint16_t, std::uint8_t>;
  struct Listener {
    Reset last_reset;
    bool busy = false;
    std::vector<std::uint32_t> waiting;
  };
  static Key key_of(const Headers& flow) {
    return {flow.dst, flow.src, flow.dport, flow.sport, flow.protocol};
  }

  std::map<Key, Listener> listeners_;
  std::deque<Reset> resets_;
};

}  // namespace nkprobe::probes
