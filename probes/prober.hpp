// Single trials of many probes at once, none of them spoilt by our own haste.
//
// Probes leave in flights: up to 32 from one port, then a control, which is a frame that was
// delivered before. A delivery acknowledges all that its port sent earlier. A flight leaves the
// window when it is acknowledged and no longer seen at taps, and is settled a quiet time later.
// If its control is missing then, the silent probes just before the control are repeated.
#pragma once

#include <deque>

#include "probes/connections.hpp"
#include "probes/flow_control.hpp"
#include "probes/pcap_file.hpp"
#include "probes/station.hpp"
#include "probes/trial_log.hpp"

namespace nkprobe::probes {

struct ProberOptions {
  Duration timeout = std::chrono::milliseconds(100);
  bool replies = false;  // ICMP errors and answers count as sightings.
  // Probes can change what the target does with a control, as when they move a MAC in a bridge. A
  // missing control is then no sign of an outage, and little of an overload.
  bool stateful = false;
  bool tolerate_loops = false;  // Frames that circle after their batch are skipped, not fatal.
  bool refusals = false;        // As `replies`, but for time-exceeded.
};

struct TrialResult {
  std::size_t index = 0;                // Of the probe, in its batch.
  std::span<const Sighting> sightings;  // In order of time. Valid during the callback only.
  bool endless = false;                 // It was still being seen when we stopped counting.
  std::uint32_t sequence = 0;           // That a SYN was sent with.
};

class Prober {
 public:
  using ResultSink = std::function<void(const TrialResult&)>;

  Prober(Station& station, ProberOptions options);
  Prober(const Prober&) = delete;
  Prober& operator=(const Prober&) = delete;
  ~Prober() { station_.set_sender({}); }

  // Makes one trial of each probe; those of one port go in order. The sink hears of a probe again
  // if a sighting comes after its result, and the last result holds. Throws Stopped.
  void run(std::span<const Probe> probes, const ResultSink& sink);

  // Closes flows whose SYNs got no SYN-ACK, so that a firewall forgets them. The prober itself
  // resets those that did.
  void reset(std::span<const Connections::Reset> flows);

  // The probes of earlier batches that have since been seen. With `wait`, first lets the full
  // timeout pass since the last send.
  std::vector<Probe> take_late(bool wait);

  // Sends nothing until then, but answers neighbours and notes late sightings.
  void idle(Time until);

  // While a recording is set, it gets every frame of every probe, but none of the controls.
  void record_into(std::vector<RecordedFrame>* recording) { recording_ = recording; }

  // Probes that `unfit` accepts are no longer used as controls. Call it between batches.
  void avoid_as_controls(std::function<bool(const Probe&)> unfit);
  Duration fastest_round_trip() const { return patience_.fastest(); }  // Zero until one is seen.

  void set_stateful(bool on) { options_.stateful = on; }

 private:
  struct Flight {
    PointId port = 0;
    TrialId first = 0;  // Its probes have consecutive ids.
    std::size_t size = 0;
    TrialId control = 0;             // Zero if it has none.
    std::optional<PointId> voucher;  // The port whose deliveries acknowledge it, if any can.
    TrialId moving_until = 0;        // The next id when one of its probes was last at a tap.
    Time last_event;                 // Sent, seen or retired.
    std::optional<Time> retired;
    bool closed = false;
    bool suspect = false;  // The target was overloaded: its silence means nothing.
    bool spoilt = false;   // We lost frames ourselves: even a delivery may lack a hop.
    std::vector<Sighting> sightings;
  };

  struct PortState {
    std::deque<std::uint32_t> waiting;  // Indices into the batch.
    ControlPool controls;
    Window::Streak streak;
    TrialId acknowledged = 0;
    std::size_t since_control = 0;
    std::size_t unvouched = 0;  // Probes of this batch sent while no port had a control.
    int unanswered = 0;         // Controls since the last delivery.
    Time unanswered_since;
    Time last_control;
  };

  // Sending, in prober_send.cpp. Each step returns when it next has something to do.
  Time send_resets();
  void finish_resets();
  Time send_flights();
  std::size_t window_size(bool one_port) const;
  bool neighbours_full(std::size_t in_flight);
  void flush();
  bool open_flight();
  void extend(Flight& flight, std::size_t count);
  void close(Flight& flight, bool may_send);
  Time send_reminders();
  void remind(PointId port);
  void queue_control(Flight& flight, PointId port);
  std::optional<PointId> voucher_for(PointId port) const;
  void check_outage(PointId port);

  // Receiving, in prober_receive.cpp, and settling.
  void begin_batch(std::span<const Probe> probes, const ResultSink& sink);
  void abandon_batch();
  void enqueue(std::uint32_t index);
  void send_next(std::uint32_t index);
  void end_turn(const Trial& trial);
  void receive(Time until);
  void on_frame(PointId point, const ParsedFrame& frame, const Capture& capture);
  bool may_be_control(TrialId id) const;
  bool counts(const Sighting& sighting) const;
  Need need_for(Address neighbour) const;
  void on_resolved(Address neighbour);
  void on_sighting(TrialId id, Sighting sighting, Time time);
  void on_late(TrialId id, Time time);
  void on_endless(TrialId id, PointId point);
  Time retire(Time now);
  Time settle(Time drained);
  bool judge_control(Flight& flight);
  void hand_over(Flight& flight, bool control_lost);
  void repeat(Trial& trial);
  void slow_down(const Flight& cause);
  Flight& flight(std::uint64_t serial) { return flights_[serial - first_flight_]; }

  Station& station_;
  Medium& medium_;
  ProberOptions options_;
  bool gentle_;  // The rate is too low to overload anything.
  std::size_t sighting_limit_;
  TrialLog trials_;
  Patience patience_;
  Window window_;
  Connections connections_;
  std::vector<PortState> ports_;

  std::span<const Probe> batch_;
  const ResultSink* sink_ = nullptr;
  TrialId batch_start_ = 0;
  std::vector<std::uint8_t> repeats_;  // By index into the batch.
  std::vector<bool> alone_;            // Likewise: it has its listener to itself.
  std::deque<PointId> turns_;          // The ports that have probes waiting.
  std::deque<Flight> flights_;         // Not yet settled, oldest first.
  std::uint64_t first_flight_ = 0;     // The serial number of the oldest.
  std::vector<std::uint64_t> active_;  // Those not yet retired.
  std::vector<Sighting> sorted_;

  std::optional<PointId> lender_;  // Vouches for ports from which nothing has been delivered.
  TrialId acknowledged_ = 0;
  TrialId newest_control_ = 0;
  TrialId slowed_at_ = 0;
  Medium::Mishaps mishaps_;
  std::vector<Probe> late_;
  std::function<bool(const Probe&)> unfit_;
  std::vector<RecordedFrame>* recording_ = nullptr;
};

}  // namespace nkprobe::probes
