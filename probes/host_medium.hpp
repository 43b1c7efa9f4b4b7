// The medium of real interfaces.
#pragma once

#include "probes/event_loop.hpp"
#include "probes/local_interface.hpp"
#include "probes/remote_vantage.hpp"

namespace nkprobe::probes {

class HostMedium final : public Medium {
 public:
  explicit HostMedium(const std::vector<InterfaceSpec>& specs);
  ~HostMedium() override;

  Time now() const override { return Clock::now(); }
  const InterfaceInfo& info(std::size_t interface) const override;
  void send(std::size_t interface, const FrameBatch& frames) override;
  void receive(Time until, const CaptureSink& sink) override;
  bool caught_up(Time with) override;
  Mishaps mishaps() const override;
  void check_links() override;
  void watch_departures(bool on) override;

  // Input on the descriptor ends a wait in receive.
  void wake_on(int descriptor) { loop_->watch(descriptor, links_.size() + remotes_.size()); }

  // Applies to this host's interfaces; see LocalInterface.
  void filter_for(const Interest& interest);

 private:
  void announce(const FrameBatch& frames);

  struct Link {
    LocalInterface* local = nullptr;
    RemoteVantage* remote = nullptr;
  };

  std::vector<Link> links_;  // By interface.
  std::vector<std::unique_ptr<LocalInterface>> locals_;
  std::vector<std::unique_ptr<RemoteVantage>> remotes_;
  std::unique_ptr<EventLoop> loop_ = std::make_unique<EventLoop>();
  Interest interest_;  // What the vantages have been told.
  bool watching_departures_ = false;
};

}  // namespace nkprobe::probes
