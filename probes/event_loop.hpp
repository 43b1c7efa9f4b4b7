// Waiting for descriptors, on Boost.Asio.
#pragma once

#include <memory>
#include <vector>

#include "probes/medium.hpp"

namespace nkprobe::probes {

class EventLoop {
 public:
  EventLoop();
  ~EventLoop();

  // The descriptor stays the caller's, and must outlive the loop.
  void watch(int descriptor, std::size_t key);

  // The keys of the readable descriptors. Waits until there is one, or for `until`.
  const std::vector<std::size_t>& wait(Time until);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace nkprobe::probes
