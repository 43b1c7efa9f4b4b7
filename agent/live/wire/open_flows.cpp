#include "agent/live/wire/open_flows.hpp"

#include <random>

#include "agent/config/defaults.hpp"

namespace nkprobe {
namespace {

using probes::Time;
using std::chrono::seconds;

// The ports from the default up fall in three classes, and a probe to one class comes from the
// next.
constexpr unsigned kPortClasses = 3;
constexpr unsigned kFirstFreshPort = kDefaultSourcePort + kPortClasses;
constexpr unsigned kFreshPortsInClass = (65536 - kFirstFreshPort) / kPortClasses;
constexpr int kNearPorts = 512;
constexpr int kMostPortsTried = 64;

bool would_mirror_default(std::uint16_t port) {
  return port == kDefaultSourcePort || port == kDefaultSourcePort + 1;
}

}  // namespace

probes::Duration flow_lifetime(const probes::Headers& flow) {
  if (flow.protocol == probes::kTcp) return seconds(probes::is_syn(flow) ? 121 : 301);
  return seconds(flow.protocol == probes::kUdp || probes::is_icmp(flow.protocol) ? 31 : 601);
}

void OpenFlows::add(Time expiry, std::size_t count) {
  expiries_[std::chrono::ceil<std::chrono::duration<std::int64_t, std::deci>>(expiry)] += count;
  count_ += count;
}

std::size_t OpenFlows::count(Time now) {
  while (!expiries_.empty() && expiries_.begin()->first <= now) {
    count_ -= expiries_.extract(expiries_.begin()).mapped();
  }
  if (replies_.size() > prune_at_) {
    absl::erase_if(replies_, [&](const auto& reply) { return reply.second <= now; });
    prune_at_ = 2 * replies_.size() + 1024;
  }
  return count_;
}

Time OpenFlows::when_at_most(std::size_t count) const {
  Time when = Time::min();
  std::size_t left = count_;
  for (auto next = expiries_.begin(); left > count; ++next) {
    when = next->first;
    left -= next->second;
  }
  return when;
}

OpenFlows::Key OpenFlows::key_of(const probes::Headers& flow) {
  const std::uint64_t ports =
      probes::has_ports(flow.protocol) ? std::uint64_t{flow.sport} << 16U | flow.dport : 0;
  return {flow.src >> 64U, flow.src, flow.dst >> 64U, flow.dst, ports << 8U | flow.protocol};
}

void OpenFlows::add_arrival(const probes::Headers& arrived, Time expiry) {
  // An echo request is no reply, and a probe that is an echo reply has an id of its own.
  const Key mirror = key_of(probes::reversed(arrived));
  if (!probes::is_icmp(arrived.protocol) && mirror != key_of(arrived)) replies_[mirror] = expiry;
}

Time OpenFlows::reply_until(const probes::Headers& probe) const {
  const auto found = replies_.find(key_of(probe));
  return found == replies_.end() ? Time::min() : found->second;
}

SourcePorts::SourcePorts(const Config& config)
    : free_(!is_set(config, Header::kL4Sport)), turn_(std::random_device()()) {
  const std::optional<FieldId> field = config.schema.find(Header::kL4Sport);
  if (field && config.scope[*field].size() >= kNearPorts / 2.0) scope_ = config.scope[*field];
  const auto excluded = config.exclude.find(Header::kL4Sport);
  if (excluded == config.exclude.end()) return;
  excluded_ = excluded->second;
  free_ = free_ && (excluded_ & ValueSet(Range{kDefaultSourcePort, kFirstFreshPort})).empty();
}

void SourcePorts::keep_default(probes::Probe& probe) const {
  probes::Headers& headers = probe.headers;
  if (probes::is_icmp(headers.protocol) && headers.icmp_type == probes::echo_reply(headers.ipv6)) {
    probe.extras.echo_id = 1;
  } else if (free_ && would_mirror_default(headers.dport)) {
    headers.sport = static_cast<std::uint16_t>(headers.dport + 1);
  }
}

void SourcePorts::make_fresh(probes::Probe& probe, const OpenFlows& open) {
  probes::Headers& headers = probe.headers;
  keep_default(probe);
  if (probes::is_icmp(headers.protocol) &&
      headers.icmp_type == probes::echo_request(headers.ipv6)) {
    probe.extras.echo_id = static_cast<std::uint16_t>(2 + turn_++ % 65534);
  }
  // The default source port is the mirror of any fresh one that is sent to it.
  if (!free_ || !probes::has_ports(headers.protocol) || headers.dport == kDefaultSourcePort) return;
  for (int attempt = 0; attempt < kMostPortsTried; ++attempt) {
    const std::uint32_t turn = turn_++;
    const unsigned of_class = headers.dport < kDefaultSourcePort
                                  ? turn / kFreshPortsInClass
                                  : headers.dport - kDefaultSourcePort + 1;
    const auto port = static_cast<std::uint16_t>(
        kFirstFreshPort + turn % kFreshPortsInClass * kPortClasses + of_class % kPortClasses);
    if (excluded_.contains(port)) continue;
    headers.sport = port;
    if (open.reply_until(headers) == Time::min()) return;
  }
}

void SourcePorts::make_other(probes::Probe& probe, const OpenFlows& open) {
  if (free_) return make_fresh(probe, open);
  const int block = probe.headers.sport / kNearPorts * kNearPorts;
  for (int attempt = 0; attempt < kNearPorts; ++attempt) {
    const int port = block + static_cast<int>(turn_++ % kNearPorts);
    if (port == probe.headers.sport || !scope_.contains(port)) continue;
    probe.headers.sport = static_cast<std::uint16_t>(port);
    return;
  }
}

}  // namespace nkprobe
