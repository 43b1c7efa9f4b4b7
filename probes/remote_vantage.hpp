// The interfaces of another host, reached through `nkprobe vantage`.
#pragma once

#include <deque>

#include "probes/channel.hpp"
#include "probes/child.hpp"

namespace nkprobe::probes {

// Interfaces are known by their indices in `specs`. The calls mean what Medium's do.
class RemoteVantage {
 public:
  // Opens the interfaces in `own`, which share one command. Throws SetupError.
  RemoteVantage(const std::vector<InterfaceSpec>& specs, std::vector<std::size_t> own);

  int descriptor() const { return child_.descriptor(); }
  const InterfaceInfo& info(std::size_t interface) const { return infos_[place_of(interface)]; }
  Medium::Mishaps mishaps() const { return mishaps_; }

  void send(std::size_t interface, const FrameBatch& frames);
  bool drain(const CaptureSink& sink);  // Returns whether anything had come.
  bool caught_up(Time with);
  void check_link() const;

  // The vantage passes what the interest covers once the second call has returned.
  void announce(const Interest& interest);
  void await_filter();

 private:
  std::optional<Message> next_message();
  void open(const std::vector<InterfaceSpec>& specs);
  Message await_message(Time deadline);
  void hand_over(Message& message, const CaptureSink& sink);
  void write(MessageWriter& message);
  std::size_t place_of(std::size_t interface) const;
  [[noreturn]] void lose(const std::string& why) const;

  std::vector<std::size_t> own_;
  std::string label_;
  Child child_;
  Channel channel_;
  std::vector<InterfaceInfo> infos_;
  std::deque<Message> set_aside_;  // Those that came before an awaited one.
  Medium::Mishaps mishaps_;
  std::optional<Time> asked_;  // When the unanswered kSync was sent.
  Time synced_;
  Time heard_;
};

}  // namespace nkprobe::probes
