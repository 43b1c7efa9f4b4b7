// Interfaces that carry raw frames, and the clock that goes with them.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "probes/frame_builder.hpp"

namespace nkprobe::probes {

using Clock = std::chrono::steady_clock;
using Time = Clock::time_point;
using Duration = std::chrono::nanoseconds;

struct InterfaceSpec {
  std::string name;
  std::string netns;                 // An `ip netns` name or a namespace file; empty for ours.
  std::vector<std::string> vantage;  // The command that starts a vantage; empty for this host.
  bool tap = false;                  // Only listens, and may lack a carrier.
  bool departures = false;           // watch_departures applies to it.
  std::string label;                 // Starts every message about it.
  bool routes = false;               // Fill in InterfaceInfo::routes.
  // A vantage keeps back the frames that cannot concern the probes sent through this medium.
  bool filtered = false;
};

// A route of the interface's host. Zero is none, or not known.
struct HostRoute {
  Address prefix = 0;
  Address gateway = 0;  // An IPv4 route may have an IPv6 one.
  Address source = 0;   // Never link-local.
  Mac gateway_mac = 0;
  std::uint8_t length = 0;
  bool ipv6 = false;
};

struct InterfaceInfo {
  Mac mac = 0;
  std::vector<Address> addresses;  // Those that its host has on it.
  std::vector<HostRoute> routes;   // Those that leave by it. The first that matches applies.
  bool ethernet = true;            // If not, frames have made-up headers; see bare_link.hpp.
};

struct Capture {
  std::size_t interface = 0;
  Bytes frame;  // Valid during the callback only.
  Time time;
  // Nanoseconds since 1970. It orders this host's captures exactly, and a vantage's only roughly.
  std::int64_t stamp = 0;
  bool departure = false;
};

using CaptureSink = std::function<void(const Capture&)>;

// Every call may throw Stopped, when a link or a vantage has gone.
class Medium {
 public:
  virtual ~Medium() = default;

  virtual Time now() const = 0;
  virtual const InterfaceInfo& info(std::size_t interface) const = 0;

  // A frame that cannot be sent is added to mishaps.
  virtual void send(std::size_t interface, const FrameBatch& frames) = 0;

  // Hands over all that was captured before the call. If that is nothing, waits for a frame or for
  // `until`. Frames come in order for each interface, and our own never come. The sink may send.
  virtual void receive(Time until, const CaptureSink& sink) = 0;

  // Whether all that was captured by then has been handed over, given a receive since. If a vantage
  // has yet to say so, it is asked, and its answer ends a wait in receive.
  virtual bool caught_up(Time with) = 0;

  // Frames lost on our side. A loss shows no later than the frames that were captured after it.
  struct Mishaps {
    std::uint64_t unsent = 0;
    std::uint64_t overflowed = 0;
    bool operator==(const Mishaps&) const = default;
  };
  virtual Mishaps mishaps() const = 0;

  // Throws if a link that was up at the start no longer is. Costs a system call for each.
  virtual void check_links() = 0;

  // While on, the frames that leave through a tap are captured too.
  virtual void watch_departures(bool on) = 0;
};

// Real interfaces, all capturing by the time this returns. Throws SetupError.
std::unique_ptr<Medium> open_medium(const std::vector<InterfaceSpec>& interfaces);

}  // namespace nkprobe::probes
