#include "probes/host_medium.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <future>

namespace nkprobe::probes {
namespace {

// Runs each job on a new thread, and rethrows the first failure. Opening or closing a capture
// mostly waits for the kernel, so hundreds take seconds one after another.
void on_own_threads(std::size_t count, const std::function<void(std::size_t)>& job) {
  constexpr std::size_t kAtOnce = 64;
  for (std::size_t first = 0; first < count; first += kAtOnce) {
    std::vector<std::future<void>> jobs;
    for (std::size_t i = first; i < std::min(count, first + kAtOnce); ++i) {
      jobs.push_back(std::async(std::launch::async, job, i));
    }
    for (std::future<void>& done : jobs) done.get();
  }
}

void allow_descriptors(std::size_t wanted) {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= wanted) return;
  limit.rlim_cur = std::min<rlim_t>(limit.rlim_max, wanted);
  setrlimit(RLIMIT_NOFILE, &limit);
}

int buffer_bytes_for(std::size_t interfaces) {
  constexpr std::size_t kInAll = 64 << 20;
  return static_cast<int>(std::clamp<std::size_t>(kInAll / interfaces, 256 << 10, 2 << 20));
}

}  // namespace

HostMedium::HostMedium(const std::vector<InterfaceSpec>& specs) : locals_(specs.size()) {
  allow_descriptors(4 * specs.size() + 256);
  on_own_threads(specs.size(), [&](std::size_t i) {
    locals_[i] = std::make_unique<LocalInterface>(specs[i], i, buffer_bytes_for(specs.size()));
  });
  for (std::size_t i = 0; i < specs.size(); ++i) loop_->watch(locals_[i]->descriptor(), i);
}

HostMedium::~HostMedium() {
  loop_.reset();
  try {
    on_own_threads(locals_.size(), [&](std::size_t i) { locals_[i].reset(); });
  } catch (const std::system_error&) {
    locals_.clear();  // No threads to be had: close them one by one.
  }
}

const InterfaceInfo& HostMedium::info(std::size_t interface) const {
  return locals_[interface]->info();
}

void HostMedium::send(std::size_t interface, const FrameBatch& frames) {
  locals_[interface]->send(frames);
}

void HostMedium::receive(Time until, const CaptureSink& sink) {
  for (const std::size_t key : loop_->wait(until)) locals_[key]->drain(sink);
  if (!watching_departures_) return;
  for (const auto& local : locals_) local->drain_departures(sink);
}

Medium::Mishaps HostMedium::mishaps() const {
  Mishaps total;
  for (const auto& local : locals_) {
    total.unsent += local->mishaps().unsent;
    total.overflowed += local->mishaps().overflowed;
  }
  return total;
}

void HostMedium::check_links() {
  for (const auto& local : locals_) local->check_link();
}

void HostMedium::watch_departures(bool on) {
  watching_departures_ = on;
  for (const auto& local : locals_) local->watch_departures(on);
}

std::unique_ptr<Medium> open_medium(const std::vector<InterfaceSpec>& interfaces) {
  return std::make_unique<HostMedium>(interfaces);
}

}  // namespace nkprobe::probes
