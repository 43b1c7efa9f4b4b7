#include "probes/event_loop.hpp"

#include <utility>  // Boost 1.74 needs this before Asio.

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>
#include <map>

namespace nkprobe::probes {

struct EventLoop::State {
  using Stream = boost::asio::posix::stream_descriptor;

  // A handler only takes note, so a descriptor that is always readable cannot hold the loop.
  void arm(std::size_t key) {
    streams.at(key).async_wait(
        Stream::wait_read, [this, key](const boost::system::error_code&) { ready.push_back(key); });
  }

  boost::asio::io_context context{1};
  boost::asio::steady_timer timer{context};
  std::map<std::size_t, Stream> streams;
  std::vector<std::size_t> ready;
};

EventLoop::EventLoop() : state_(std::make_unique<State>()) {}

EventLoop::~EventLoop() {
  for (auto& [key, stream] : state_->streams) stream.release();
}

void EventLoop::watch(int descriptor, std::size_t key) {
  state_->streams.try_emplace(key, state_->context, descriptor);
  state_->arm(key);
}

const std::vector<std::size_t>& EventLoop::wait(Time until) {
  State& state = *state_;
  for (const std::size_t key : state.ready) state.arm(key);
  state.ready.clear();
  state.context.restart();
  state.context.poll();
  if (state.ready.empty() && Clock::now() < until) {
    state.timer.expires_at(until);
    state.timer.async_wait([](const boost::system::error_code&) {});
    state.context.restart();
    state.context.run_one();
    state.timer.cancel();
    state.context.poll();
  }
  return state.ready;
}

}  // namespace nkprobe::probes
