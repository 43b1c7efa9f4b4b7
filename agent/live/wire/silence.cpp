#include "agent/live/wire/silence.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>
#include <set>

#include "agent/model/blocks.hpp"
#include "agent/model/frame_fields.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

using probes::Need;
using probes::UnansweredNeighbour;
using std::chrono::milliseconds;

constexpr probes::Duration kBetweenSolicitations = probes::NeighbourWatch::kBetweenSolicitations;
constexpr milliseconds kUntilGivenUp{2200};
constexpr milliseconds kLongestWaitForQuiet{8000};
constexpr std::size_t kMostSilentProbes = 100'000;
constexpr std::size_t kFirstSilentProbes = 32;
constexpr std::size_t kMostNamed = 8;

Header header_for(const Config& config, Need need) {
  if (need == Need::kSource) return config.ipv6 ? Header::kIpv6Src : Header::kIpSrc;
  return config.ipv6 ? Header::kIpv6Dst : Header::kIpDst;
}

std::string address_text(const UnansweredNeighbour& neighbour) {
  return probes::format_address(neighbour.address, neighbour.address >> 32U != 0);
}

// The subnet that holds the addresses, as far as can be told.
Range likely_subnet(const Config& config, Range asked) {
  const Range hull = smallest_block(asked);
  const Range usual = largest_block(header_range(header_for(config, Need::kDestination)), asked.lo,
                                    config.ipv6 ? 64 : 8);
  return {std::min(hull.lo, usual.lo), std::max(hull.hi, usual.hi)};
}

}  // namespace

std::vector<Held> held_packets(const Config& config,
                               const std::vector<UnansweredNeighbour>& neighbours,
                               bool only_hosts) {
  std::map<std::pair<probes::PointId, Need>, Range> asked;
  for (const UnansweredNeighbour& neighbour : neighbours) {
    const Value address =
        config.ipv6 ? ipv6_value(neighbour.address) : static_cast<Value>(neighbour.address);
    Range& range =
        asked.try_emplace({neighbour.port, neighbour.need}, Range{address, address}).first->second;
    range = {std::min(range.lo, address), std::max(range.hi, address)};
  }
  std::vector<Held> held;
  for (const auto& [key, range] : asked) {
    const auto& [port, need] = key;
    // A reply may be held far from the switch that sent it.
    const auto sw = config.view == View::kTaps && need == Need::kDestination && only_hosts
                        ? std::optional(config.ports[port].sw)
                        : std::nullopt;
    if (need == Need::kNextHop || !only_hosts) {
      held.push_back({});
    } else {
      held.push_back({sw, header_for(config, need), likely_subnet(config, range)});
    }
  }
  return held;
}

std::vector<std::string> neighbour_notes(const Config& config,
                                         const std::vector<UnansweredNeighbour>& neighbours) {
  std::map<std::pair<probes::PointId, bool>, std::vector<UnansweredNeighbour>> groups;
  for (const UnansweredNeighbour& neighbour : neighbours)
    groups[{neighbour.port, neighbour.taken}].push_back(neighbour);
  std::vector<std::string> notes;
  for (auto& [key, group] : groups) {
    std::ranges::stable_sort(group, std::greater<>(), &UnansweredNeighbour::need);
    std::vector<std::string> names;
    for (std::size_t i = 0; i < std::min(group.size(), kMostNamed); ++i)
      names.push_back(address_text(group[i]));
    if (group.size() > kMostNamed) {
      const auto last = std::ranges::max_element(group, {}, &UnansweredNeighbour::address);
      names.push_back(fmt::format("and {} more up to {}", grouped(group.size() - kMostNamed),
                                  address_text(*last)));
    }
    const Port& port = config.ports[key.first];
    notes.push_back(fmt::format(
        "On port {} of switch {} the target asked for {}, {}. Silent packets that may have gone "
        "that way are unknown. {}.",
        config.schema.ports.name(port.pt), config.schema.switches.name(port.sw),
        fmt::join(names, ", "),
        key.second ? "which another machine has" : "and nkprobe did not answer",
        key.second ? "Take that machine off the link, so that `neighbours` can stand in for it"
                   : "To learn them, give that port `neighbours`"));
  }
  return notes;
}

SilenceWatch::SilenceWatch(const Config& config, probes::Station& station, probes::Prober& prober)
    : config_(config),
      station_(station),
      prober_(prober),
      started_(station.medium().now()),
      routed_(std::ranges::any_of(config.ports,
                                  [](const Port& port) { return port.gateway || port.dst_mac; })) {}

void SilenceWatch::note_silent(const probes::Probe& probe) {
  // At the start the target may still be asking on behalf of an earlier run.
  if (!any_unanswered() && station_.last_sent() > started_ + 2 * kBetweenSolicitations)
    return unsorted_.clear();
  too_many_ = too_many_ || (unsorted_.size() == kMostSilentProbes && any_unanswered());
  if (unsorted_.size() < kMostSilentProbes) unsorted_.push_back(probe);
}

void SilenceWatch::sort_out() {
  const auto ignore = [](const probes::TrialResult&) {};
  probes::Medium& medium = station_.medium();
  std::ranges::sort(unsorted_);
  unsorted_.erase(std::unique(unsorted_.begin(), unsorted_.end()), unsorted_.end());
  if (routed_ && !any_unanswered() && !unsorted_.empty() &&
      medium.now() < started_ + kBetweenSolicitations) {
    prober_.idle(started_ + kBetweenSolicitations);
    std::vector<probes::Probe> some;
    for (std::size_t i = 0; i < unsorted_.size(); i += 1 + unsorted_.size() / kFirstSilentProbes)
      some.push_back(unsorted_[i]);
    prober_.run(some, ignore);
  }
  const std::vector<Held> explained =
      held_packets(config_, station_.neighbours().unanswered(), true);
  std::erase_if(unsorted_, [&](const probes::Probe& probe) {
    return std::ranges::any_of(explained, [&](const Held& held) {
      return !held.header || held.values.contains(header_value(probe.headers, *held.header));
    });
  });
  if (any_unanswered() && !unsorted_.empty() && !too_many_ && !next_hop_) {
    const probes::Time deadline = medium.now() + kLongestWaitForQuiet;
    const auto quiet_at = [&] { return station_.neighbours().last_unanswered() + kUntilGivenUp; };
    while (medium.now() < std::min(quiet_at(), deadline))
      prober_.idle(std::min(quiet_at(), deadline));
    const probes::Time since = medium.now() - kUntilGivenUp;
    prober_.run(unsorted_, ignore);
    prober_.idle(medium.now() + config_.probing.timeout);
    next_hop_ = station_.neighbours().last_unanswered() > since;
  }
  unsorted_.clear();
}

std::vector<std::string> SilenceWatch::notes() const {
  std::vector<std::string> notes = neighbour_notes(config_, station_.neighbours().unanswered());
  for (const std::string& sign : station_.blind_spots())
    notes.push_back(sign + ". Silent packets are therefore unknown.");
  return notes;
}

std::vector<Held> SilenceWatch::held() const {
  if (!station_.blind_spots().empty()) return {Held{}};
  return held_packets(config_, station_.neighbours().unanswered(),
                      unsorted_.empty() && !too_many_ && !next_hop_);
}

}  // namespace nkprobe
