// Sending model packets to a live target.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/model/held.hpp"
#include "agent/model/outcome.hpp"
#include "probes/headers.hpp"

namespace nkprobe {

struct WireReport {
  std::vector<std::string> unmodelled_changes;
  std::vector<std::pair<std::string, std::uint64_t>> counters;  // Skipped frames and so on.
  std::vector<std::string> notes;                               // Limits of what was seen.
  std::map<std::string, std::string> assumed;  // The headers that are held at one value.
  std::vector<Held> held;                      // Silent packets that are not known to be dropped...
  std::vector<std::string> neighbour_notes;  // ...and why. Both can narrow after sort_out_silence.
};

// Other values for what a config neither models nor fixes. The default changes nothing.
struct Variation {
  std::map<Header, Value> headers;
  std::uint16_t padding = 0;  // Bytes more than a probe needs.
  probes::Extras::Fragment fragment = probes::Extras::Fragment::kForbidden;
};

// A wire makes single trials. It does not retry silence or judge loss; its callers do.
class Wire {
 public:
  virtual ~Wire() = default;

  // One trial for each packet, in order of sending, with many in flight. A packet may appear more
  // than once. A trial spoilt by a send error, capture overflow or overload is repeated more slowly
  // and is never returned. Silence is waited for only as long as this target's replies have been
  // taking, so a small batch costs milliseconds; `timeout` is the wait until that is known.
  //
  // Throws Inconclusive, and returns nothing of the batch, on an outage, a lost link or vantage, a
  // loop that does not end, a spent `max_packets` or `max_time`, or an interrupt.
  virtual std::vector<OutcomeId> send(std::span<const Packet> packets) = 0;

  // Applies to every later trial, until the next call. Outcomes do not show the varied headers.
  virtual void vary(const Variation& /*variation*/) {}

  // The packets whose returned trials have since gained a sighting, each reported once. Later
  // batches wait longer. With `wait`, first lets the full timeout pass since the last send.
  virtual std::vector<Packet> take_late(bool wait) = 0;

  // Call it when the sending is done. It may wait for some seconds and send silent probes again, to
  // tell those that were dropped from those that wait for a neighbour.
  virtual void sort_out_silence() {}

  // Packets that `unfit` accepts are no longer used as controls. Replaces the last such test.
  virtual void avoid_as_controls(const std::function<bool(const Packet&)>& /*unfit*/) {}
  virtual std::chrono::microseconds round_trip() const {
    return {};
  }  // The fastest; zero until seen.

  // The schema that outcomes use. TTL probing adds switch names as routers answer.
  virtual const Schema& schema() const = 0;
  virtual WireReport report() const = 0;
  virtual std::uint64_t packets_sent() const = 0;  // With repeats, controls and each TTL step.

  // Sends the packet once, and saves all that was sent and captured for it as a pcap file.
  virtual OutcomeId record(const Packet& packet, const std::filesystem::path& pcap) = 0;
};

struct WireOptions {
  std::function<bool()> interrupted;  // Polled often while sending and waiting.
  std::function<void()> on_tick;      // Called several times a second during long batches.
  bool tolerate_loops = false;        // Return an endless loop as a path, instead of throwing.
  bool fresh_flows = false;  // From the start, and not only once the target has shown state.
};

// Opens every port and tap, and resolves gateways. Throws UserError for a missing interface or
// privilege, or a gateway that does not answer. Both arguments must outlive the wire.
std::unique_ptr<Wire> open_wire(const Config& config, OutcomeTable& outcomes,
                                WireOptions options = {});

using WireMaker = std::function<std::unique_ptr<Wire>(const Config&, OutcomeTable&, WireOptions)>;

// Makes the same checks on interfaces and privileges, and sends nothing.
void check_wire(const Config& config);

}  // namespace nkprobe
