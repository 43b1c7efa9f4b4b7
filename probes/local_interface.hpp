// One interface of this host: libpcap captures, and sendmmsg sends.
#pragma once

#include <sys/socket.h>

#include <memory>

#include "probes/descriptor.hpp"
#include "probes/interest.hpp"
#include "probes/medium.hpp"

struct pcap;

namespace nkprobe::probes {

class LocalInterface {
 public:
  // Moves the calling thread into the spec's namespace for good, so give it a thread of its own.
  // Throws SetupError.
  LocalInterface(InterfaceSpec spec, std::size_t index, int buffer_bytes);

  const InterfaceInfo& info() const { return info_; }
  int descriptor() const;  // Readable when there is something to drain.
  Medium::Mishaps mishaps() const { return mishaps_; }

  // These throw Stopped if the link has gone.
  void send(const FrameBatch& frames);
  void drain(const CaptureSink& sink);
  void check_link() const;

  // From now on the kernel drops most of what that does not cover, if the spec is `filtered`.
  void filter_for(const Interest& interest) const;

  void watch_departures(bool on);
  void drain_departures(const CaptureSink& sink);

 private:
  void enter_namespace() const;
  void read_info();
  void open_capture(int buffer_bytes);
  void open_departures();
  void send_packets(const FrameBatch& frames);
  void send_messages();
  Bytes frame_of(Bytes captured);
  bool has_carrier() const;
  void count_overflows();
  [[noreturn]] void refuse(const std::string& why) const;
  [[noreturn]] void lose(const std::string& why) const;

  InterfaceSpec spec_;
  std::size_t index_;
  InterfaceInfo info_;
  std::unique_ptr<pcap, void (*)(pcap*)> capture_;
  Descriptor departures_;
  int kernel_index_ = 0;
  bool has_neighbours_ = true;  // Its frames need link addresses.
  bool cooked_ = false;         // libpcap puts a header of its own before each packet.
  bool had_carrier_ = false;
  int ring_frames_ = 0;  // No fewer than the ring holds.
  int read_since_count_ = 0;
  Medium::Mishaps mishaps_;
  std::vector<iovec> vectors_;
  std::vector<mmsghdr> messages_;
  std::vector<std::uint8_t> made_up_;
};

std::int64_t wall_stamp();  // Now, as Capture::stamp counts.

}  // namespace nkprobe::probes
