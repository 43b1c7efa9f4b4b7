#include "probes/host_medium.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <future>
#include <map>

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

HostMedium::HostMedium(const std::vector<InterfaceSpec>& specs) : links_(specs.size()) {
  allow_descriptors(4 * specs.size() + 256);
  std::map<std::vector<std::string>, std::vector<std::size_t>> by_vantage;
  for (std::size_t i = 0; i < specs.size(); ++i) by_vantage[specs[i].vantage].push_back(i);
  const std::vector<std::size_t> here = std::move(by_vantage[{}]);
  by_vantage.erase(std::vector<std::string>{});

  locals_.resize(here.size());
  on_own_threads(here.size(), [&](std::size_t i) {
    locals_[i] =
        std::make_unique<LocalInterface>(specs[here[i]], here[i], buffer_bytes_for(here.size()));
    links_[here[i]].local = locals_[i].get();
  });
  for (const std::size_t i : here) loop_->watch(links_[i].local->descriptor(), i);
  for (const auto& [command, own] : by_vantage) {
    RemoteVantage& remote = *remotes_.emplace_back(std::make_unique<RemoteVantage>(specs, own));
    for (const std::size_t i : own) links_[i].remote = &remote;
    loop_->watch(remote.descriptor(), own[0]);
  }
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
  const Link& link = links_[interface];
  return link.local != nullptr ? link.local->info() : link.remote->info(interface);
}

void HostMedium::send(std::size_t interface, const FrameBatch& frames) {
  if (!remotes_.empty()) announce(frames);
  const Link& link = links_[interface];
  if (link.local != nullptr) return link.local->send(frames);
  link.remote->send(interface, frames);
}

// Every vantage must expect the frames, and their replies, before the first of them leaves.
void HostMedium::announce(const FrameBatch& frames) {
  bool grew = false;
  for (std::size_t i = 0; i < frames.size(); ++i) grew |= interest_.widen_for(frames[i]);
  if (!grew) return;
  for (const auto& remote : remotes_) remote->announce(interest_);
  for (const auto& remote : remotes_) remote->await_filter();
}

void HostMedium::filter_for(const Interest& interest) {
  for (const auto& local : locals_) local->filter_for(interest);
}

void HostMedium::receive(Time until, const CaptureSink& sink) {
  // Sending to a vantage may have read from it, and the loop would not tell of that.
  for (const auto& remote : remotes_) {
    if (remote->drain(sink)) until = Time::min();
  }
  for (const std::size_t key : loop_->wait(until)) {
    if (key >= links_.size()) continue;
    if (links_[key].local != nullptr) {
      links_[key].local->drain(sink);
    } else {
      links_[key].remote->drain(sink);
    }
  }
  if (!watching_departures_) return;
  for (const auto& local : locals_) local->drain_departures(sink);
}

bool HostMedium::caught_up(Time with) {
  bool all = true;
  for (const auto& remote : remotes_) all = remote->caught_up(with) && all;
  return all;
}

Medium::Mishaps HostMedium::mishaps() const {
  Mishaps total;
  const auto add = [&](const Mishaps& some) {
    total.unsent += some.unsent;
    total.overflowed += some.overflowed;
  };
  for (const auto& local : locals_) add(local->mishaps());
  for (const auto& remote : remotes_) add(remote->mishaps());
  return total;
}

void HostMedium::check_links() {
  for (const auto& local : locals_) local->check_link();
  for (const auto& remote : remotes_) remote->check_link();
}

void HostMedium::watch_departures(bool on) {
  watching_departures_ = on;
  for (const auto& local : locals_) local->watch_departures(on);
}

std::unique_ptr<Medium> open_medium(const std::vector<InterfaceSpec>& interfaces) {
  return std::make_unique<HostMedium>(interfaces);
}

}  // namespace nkprobe::probes
