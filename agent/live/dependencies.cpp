#include "agent/live/dependencies.hpp"

#include <algorithm>
#include <chrono>
#include <set>

#include "agent/config/defaults.hpp"
#include "agent/live/wire/assumed.hpp"

namespace nkprobe {
namespace {

using Fragment = probes::Extras::Fragment;

constexpr std::size_t kUsualTrials = 3;
constexpr std::size_t kDisputedTrials = 12;
constexpr std::size_t kMostDisputed = 4;
constexpr std::chrono::seconds kLongestWaiting{20};
constexpr std::size_t kTracedCost = 8;

struct Experiment {
  std::string name;
  Variation variation;
};

std::vector<Experiment> experiments_for(const Config& config) {
  std::vector<Experiment> all;
  const auto vary = [&](Header header, std::initializer_list<Value> values) {
    const auto excluded = config.exclude.find(header);
    for (const Value value : values) {
      if (is_set(config, header) ||
          (excluded != config.exclude.end() && excluded->second.contains(value)))
        continue;
      all.push_back({std::string(header_name(header)), {.headers = {{header, value}}}});
    }
  };
  vary(Header::kL4Sport, {20, 53, 123, 1024, 32768, 65535});
  vary(Header::kTcpFlags, {probes::kTcpAck, probes::kTcpSyn | 0xc0});
  vary(Header::kIpDscp, {8, 10, 46, 48});
  if (config.view != View::kTtl) vary(Header::kIpTtl, {32, 128, 255});
  // A port with `src_mac` may be locked to it, and a router takes only frames for its own MAC.
  const auto any_port = [&](auto has) { return std::ranges::any_of(config.ports, has); };
  if (!any_port([](const Port& port) { return port.src_mac.has_value(); }))
    vary(Header::kEthSrc, {probes::kUnownedMac + 1});
  if (!any_port([](const Port& port) { return port.gateway || port.dst_mac || port.address; }))
    vary(Header::kEthDst, {probes::kUnownedMac + 2});
  for (const std::uint16_t padding : {200, 1100})
    all.push_back({std::string(kLengthName), {.padding = padding}});
  for (const Fragment fragment : {Fragment::kAllowed, Fragment::kFirstOfSeveral}) {
    if (!config.ipv6) all.push_back({std::string(kFragmentName), {.fragment = fragment}});
  }
  return all;
}

// Where the copies end, and through which switches. Replies come and go under rate limits.
using Fate = std::set<std::pair<End, Rewrite>>;

bool is_answered(const Fate& fate) {
  return std::ranges::any_of(fate, [](const auto& end) {
    return std::ranges::count(end.second, kUnknownPort, &Change::value) > 0;
  });
}

class Experimenter {
 public:
  Experimenter(Wire& wire, const OutcomeTable& outcomes) : wire_(wire), outcomes_(outcomes) {}
  Experimenter(const Experimenter&) = delete;
  Experimenter& operator=(const Experimenter&) = delete;
  ~Experimenter() { wire_.vary({}); }

  // For each packet, every end that any of its trials had. A drop is left out, since loss looks the
  // same.
  std::vector<Fate> fates(std::span<const Packet> packets, const Variation& variation,
                          std::size_t trials) {
    std::vector<Packet> batch;
    for (std::size_t trial = 0; trial < trials; ++trial)
      batch.insert(batch.end(), packets.begin(), packets.end());
    wire_.vary(variation);
    const std::vector<OutcomeId> ids = wire_.send(batch);
    std::vector<Fate> found(packets.size());
    for (std::size_t i = 0; i < ids.size(); ++i) {
      for (const Path& path : outcomes_[ids[i]].paths) {
        if (ends_unseen(path.end)) continue;
        Rewrite place = path.end == End::kDelivered ? path.hops.back() : Rewrite{};
        std::erase_if(place, [&](const Change& change) {
          const Header header = wire_.schema().fields[change.field].header;
          return !is_place(header) && header != Header::kIpDscp && header != Header::kVlanId;
        });
        for (const Rewrite& hop : path.hops) {
          if (hop[0].value != kUnknownSwitch)
            place.push_back(hop[0]);  // The switch is the first field.
        }
        found[i % packets.size()].emplace(path.end, std::move(place));
      }
    }
    return found;
  }

  // Policers and balancers are given the same chance before and after.
  bool differs(std::span<const Packet> packets, const Variation& variation) {
    const std::vector<Fate> before = fates(packets, {}, kDisputedTrials);
    const std::vector<Fate> varied = fates(packets, variation, kDisputedTrials);
    if (varied == before) return false;
    const std::vector<Fate> after = fates(packets, {}, kDisputedTrials);
    for (std::size_t i = 0; i < packets.size(); ++i) {
      if (before[i] == after[i] && varied[i] != before[i]) return true;
    }
    return false;
  }

 private:
  Wire& wire_;
  const OutcomeTable& outcomes_;
};

}  // namespace

std::vector<std::string> find_dependencies(const Config& config, Wire& wire,
                                           const OutcomeTable& outcomes,
                                           std::span<const Packet> examples,
                                           std::size_t allowance) {
  const std::vector<Experiment> experiments = experiments_for(config);
  const std::size_t cost =
      (experiments.size() + kUsualTrials) * (config.view == View::kTtl ? kTracedCost : 1);
  examples = examples.first(std::min(examples.size(), allowance / cost));
  if (examples.empty()) return {};
  const std::uint64_t stop_at = wire.packets_sent() + 2 * allowance;
  // Some packets must wait for a flow to expire, or for a router's ICMP.
  const std::chrono::duration<double> sending(3 * static_cast<double>(allowance) /
                                              config.probing.rate);
  const auto deadline = std::chrono::steady_clock::now() + kLongestWaiting + sending;
  const std::map<std::string, std::string> assumed = wire.report().assumed;
  Experimenter experimenter(wire, outcomes);
  const std::vector<Fate> usual = experimenter.fates(examples, {}, kUsualTrials);
  std::set<std::string> names;
  for (const auto& [name, variation] : experiments) {
    if (names.contains(name) || !assumed.contains(name) || wire.packets_sent() > stop_at) continue;
    if (std::chrono::steady_clock::now() > deadline) break;
    // That a host answers no bare ACK or lone fragment says nothing of the network.
    const bool unanswerable = variation.headers.contains(Header::kTcpFlags) ||
                              variation.fragment == Fragment::kFirstOfSeveral;
    const std::vector<Fate> varied = experimenter.fates(examples, variation, 1);
    std::vector<Packet> disputed;
    for (std::size_t i = 0; i < examples.size() && disputed.size() < kMostDisputed; ++i) {
      if (varied[i] != usual[i] && !(unanswerable && is_answered(usual[i])))
        disputed.push_back(examples[i]);
    }
    if (!disputed.empty() && experimenter.differs(disputed, variation)) names.insert(name);
  }
  return {names.begin(), names.end()};
}

}  // namespace nkprobe
