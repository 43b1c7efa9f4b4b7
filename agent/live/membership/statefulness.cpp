#include "agent/live/membership/statefulness.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <map>
#include <set>

namespace nkprobe {
namespace {

constexpr std::array<std::pair<Header, Header>, 4> kSourceAndDestination{
    {{Header::kEthSrc, Header::kEthDst},
     {Header::kIpSrc, Header::kIpDst},
     {Header::kIpv6Src, Header::kIpv6Dst},
     {Header::kL4Sport, Header::kL4Dport}}};
constexpr std::size_t kDrawsForEach = 64;
constexpr std::size_t kLonePorts = 3;

// What a port sends in a field that is not modelled, where the config says.
std::optional<Value> constant_at(const Config& config, const Port& port, Header header) {
  if (const auto fixed = config.fixed.find(header); fixed != config.fixed.end()) {
    return fixed->second;
  }
  if (header == Header::kEthSrc) return port.src_mac;
  if (header == Header::kIpSrc || header == Header::kIpv6Src) return port.address;
  return std::nullopt;
}

// Gives `to` the source of `from` as its destination, as far as the scope allows.
void address_to(const Config& config, const Space& space, Random& random, const Port& from_port,
                Packet& from, const Port& to_port, Packet& to) {
  for (const auto& [source, destination] : kSourceAndDestination) {
    const std::optional<FieldId> s = space.schema().find(source);
    const std::optional<FieldId> d = space.schema().find(destination);
    const auto offer = [&](Packet& packet, FieldId field, std::optional<Value> value) {
      if (value && space.domain(field).values().contains(*value)) packet[field] = *value;
    };
    if (s && d) {
      const ValueSet both = space.domain(*s).values() & space.domain(*d).values();
      if (!both.empty()) from[*s] = to[*d] = Domain(both).draw(random);
    } else if (d) {
      offer(to, *d, constant_at(config, from_port, source));
    } else if (s) {
      offer(from, *s, constant_at(config, to_port, destination));
    }
  }
}

}  // namespace

std::vector<Exchange> draw_exchanges(const Config& config, const Space& space, Random random,
                                     std::size_t count,
                                     const std::function<bool(const Exchange&)>& wanted) {
  std::vector<const Port*> ports;
  for (const Port& port : config.ports) {
    if (port.send) ports.push_back(&port);
  }
  std::vector<Exchange> exchanges;
  std::set<Packet> subjects;
  std::set<Packet> mirrors;
  for (std::size_t i = 0; ports.size() > 1 && i < count * kDrawsForEach; ++i) {
    const std::size_t first = random.below(ports.size());
    const Port& near = *ports[first];
    const Port& far = *ports[(first + 1 + random.below(ports.size() - 1)) % ports.size()];
    const Packet drawn = space.draw(random);
    Exchange exchange{drawn, drawn};
    for (const auto& [packet, port] :
         {std::pair{&exchange.subject, &near}, {&exchange.mirror, &far}}) {
      (*packet)[space.switch_field()] = port->sw;
      (*packet)[space.port_field()] = port->pt;
    }
    address_to(config, space, random, near, exchange.subject, far, exchange.mirror);
    address_to(config, space, random, far, exchange.mirror, near, exchange.subject);
    space.normalise(exchange.subject);
    space.normalise(exchange.mirror);
    if (mirrors.contains(exchange.subject) || subjects.contains(exchange.mirror)) continue;
    if ((wanted && !wanted(exchange)) || !subjects.insert(exchange.subject).second) continue;
    mirrors.insert(exchange.mirror);
    exchanges.push_back(std::move(exchange));
    if (exchanges.size() == count) break;
  }
  return exchanges;
}

void test_for_state(RetryingProber& prober, const Space& space,
                    const std::vector<Exchange>& exchanges) {
  // The first ports go one at a time, so that their packets meet a target that has not yet heard
  // from the others.
  std::map<std::pair<Value, Value>, std::vector<Packet>> by_port;
  std::vector<Packet> subjects;
  std::vector<Packet> mirrors;
  for (const auto& [subject, mirror] : exchanges) {
    by_port[{subject[space.switch_field()], subject[space.port_field()]}].push_back(subject);
    subjects.push_back(subject);
    mirrors.push_back(mirror);
  }
  try {
    for (std::size_t i = 0; i < kLonePorts && !by_port.empty(); ++i) {
      prober.observe(by_port.extract(by_port.begin()).mapped(), kFirm);
    }
    prober.observe(subjects, kFirm);
    prober.observe(mirrors, kAfresh);
    prober.observe(subjects, kAfresh);
  } catch (const TargetChanged& change) {
    const auto at = std::find(subjects.begin(), subjects.end(), change.packet);
    const std::string between =
        at == subjects.end()
            ? ""
            : fmt::format(
                  ", after packets such as {} had been sent the other way",
                  space.schema().format(mirrors[static_cast<std::size_t>(at - subjects.begin())]));
    throw TargetChanged(
        fmt::format(
            "{}{}. It seems to keep state that a new flow does not escape, as a bridge does when "
            "source MACs vary, or a firewall that remembers hosts. Set `reset` to a command that "
            "clears that state, or "
            "`warmup: true` if it settles once every port has sent",
            change.what(), between),
        change.packet);
  }
}

}  // namespace nkprobe
