#include "agent/live/wire/canary.hpp"

#include <algorithm>

#include "agent/config/defaults.hpp"

namespace nkprobe {
namespace {

constexpr int kMostOffersTried = 8;
constexpr std::size_t kFirstProbes = 32;

}  // namespace

std::size_t Canary::room(std::size_t wanted) {
  if (ready() || !ports_.has_others() || refused_ == kMostOffersTried) return wanted;
  const std::size_t room = std::min(wanted, kFirstProbes + 2 * sent_without_);
  sent_without_ += room;
  return room;
}

// UDP is better than TCP, whose flow stays open for longer.
void Canary::offer(const probes::Probe& delivered) {
  const probes::Headers& headers = delivered.headers;
  if (!ports_.has_others() || refused_ == kMostOffersTried || headers.dport == kDefaultSourcePort ||
      delivered.extras != probes::Extras{})
    return;
  const bool udp = headers.protocol == probes::kUdp;
  if (udp ? !open_flow_ || open_flow_->headers.protocol != probes::kUdp
          : probes::is_syn(headers) && !open_flow_ && !offered_) {
    offered_ = delivered;
  }
}

void Canary::try_offer() {
  const std::optional<probes::Probe> offered = std::exchange(offered_, std::nullopt);
  if (!offered) return;
  if (tests_.takes_new_flows(*offered)) {
    open_flow_ = offered;
  } else {
    ++refused_;
  }
}

void Canary::forget_if(const std::function<bool(const probes::Probe&)>& unfit) {
  if (open_flow_ && unfit && unfit(*open_flow_)) open_flow_.reset();
}

probes::Probe Canary::next() {
  probes::Probe probe = open_flow_.value_or(probes::Probe{});
  ports_.make_other(probe, open_);
  probe.fleeting = true;
  return probe;
}

}  // namespace nkprobe
