#include "agent/live/target_checks.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <vector>

#include "agent/live/dependencies.hpp"
#include "agent/live/membership/statefulness.hpp"

namespace nkprobe {
namespace {

constexpr const char* kHeld = "held";
constexpr const char* kAsked = "asked";
constexpr std::size_t kFewestVariations = 256;
constexpr std::size_t kMostVariations = 4096;
constexpr std::size_t kExamplesOfAKind = 8;
constexpr Care kCalibration{.trials = 6};

// Random streams, apart from the equivalence oracle's.
enum Stream : std::uint64_t { kOpening = 1ULL << 32, kCalibrating, kClosing, kVarying };

// At most `count` of the numbers below `size`, evenly spread.
template <typename Visit>
void spread_over(std::size_t size, std::size_t count, Visit visit) {
  count = std::min(count, size);
  for (std::size_t i = 0; i < count; ++i) visit(i * size / count);
}

}  // namespace

// Checks that do not count as progress must leave most of a run's budget for those that do.
std::size_t TargetChecks::within_budget(std::size_t wanted) const {
  const Probing& probing = config.probing;
  double most = probing.rate;
  if (probing.max_packets > 0) most = std::min(most, static_cast<double>(probing.max_packets) / 16);
  return std::min(wanted, static_cast<std::size_t>(std::max(most, 4.0)));
}

void TargetChecks::open() {
  const std::size_t count = within_budget(2048) / 8 + 2;
  // What an earlier run could not sort out stays unknown.
  for (const char* note : {kHeld, kAsked})
    store.remember(fmt::format("{} before", note), store.remember(note, {}));
  std::vector<std::string> assumed;
  for (const auto& [name, value] : wire.report().assumed)
    assumed.push_back(fmt::format("{}={}", name, value));
  store.notes().erase("assumed");
  store.remember("assumed", assumed);
  if (config.probing.warmup) warm_up();
  if (store.resumed()) spot_check();
  if (!store.notes().contains("stateless")) {
    on_stage("looking for state");
    test_for_state(prober, store.space(),
                   draw_exchanges(config, store.space(), {seed, kOpening}, count));
    store.notes()["stateless"] = "yes";
  }
  on_stage("measuring loss");
  Random random(seed, kCalibrating);
  std::vector<Packet> packets;
  packets.reserve(count);
  for (std::size_t i = 0; i < count; ++i) packets.push_back(store.space().draw(random));
  prober.observe(packets, kCalibration);
}

void TargetChecks::warm_up() {
  on_stage("warm-up");
  Random random(seed, kOpening);
  std::vector<Packet> packets;
  for (std::size_t round = 0; round < within_budget(1024) / 16 + 2; ++round) {
    for (const Port& port : config.ports) {
      if (!port.send) continue;
      Packet& packet = packets.emplace_back(store.space().draw(random));
      packet[store.space().switch_field()] = port.sw;
      packet[store.space().port_field()] = port.pt;
    }
  }
  wire.send(packets);
}

void TargetChecks::spot_check() {
  on_stage("checking the stored run");
  std::vector<Packet> packets;
  std::set<OutcomeId> kinds;
  const std::size_t count =
      within_budget(std::min<std::size_t>(256, store.cache().places() / 32 + 2));
  spread_over(store.cache().places(), count, [&](std::size_t index) {
    packets.push_back(store.cache().packet(static_cast<ProbeCache::Index>(index)));
  });
  for (ProbeCache::Index index = 0; index < store.cache().places() && kinds.size() < count;
       ++index) {
    if (kinds.insert(store.cache()[index].outcome).second)
      packets.push_back(store.cache().packet(index));
  }
  prober.observe(packets, kAfresh);
}

void TargetChecks::close(const Chart& chart) {
  on_stage("checking that the target held still");
  const auto delivers = [&](const Packet& packet) {
    return has_delivery(store.outcomes()[OutcomeId{chart.diagram().predict(packet)}]);
  };
  const auto opens_a_door = [&](const Exchange& exchange) {
    return !delivers(exchange.subject) && delivers(exchange.mirror);
  };
  const Random random(seed, kClosing);
  const std::size_t count =
      within_budget(std::min<std::size_t>(store.cache().places() / 8, 512)) / 8 + 1;
  test_for_state(prober, store.space(),
                 draw_exchanges(config, store.space(), random, count, opens_a_door));

  const std::vector<Packet> witnesses = chart.witnesses();
  const std::uint64_t budget = config.probing.max_packets;
  std::vector<Packet> packets;
  spread_over(witnesses.size(), budget > 0 ? budget / 32 + 1 : witnesses.size(),
              [&](std::size_t i) { packets.push_back(witnesses[i]); });
  prober.observe(packets, kAfresh);
  on_stage("trying other values of the assumed headers");
  const std::size_t allowance = within_budget(
      std::clamp<std::size_t>(store.cache().places() / 4, kFewestVariations, kMostVariations));
  std::vector<Packet> examples = varied_examples(chart, witnesses);
  std::erase_if(examples, [&](const Packet& packet) { return prober.is_policed(packet); });
  store.remember("depends_on",
                 find_dependencies(config, wire, store.outcomes(), examples, allowance));
  wire.sort_out_silence();
  prober.await_stragglers();
}

// The witnesses in turns, so that each outcome and protocol has one before any has two.
std::vector<Packet> TargetChecks::varied_examples(const Chart& chart,
                                                  const std::vector<Packet>& witnesses) const {
  const std::optional<FieldId> protocol = config.schema.find(Header::kIpProto);
  std::map<std::pair<OutcomeId, Value>, std::vector<const Packet*>> kinds;
  for (const Packet& packet : witnesses) {
    const Value number = protocol ? packet[*protocol] : 0;
    kinds[{OutcomeId{chart.diagram().predict(packet)},
           probes::has_ports(static_cast<int>(number)) ? number : 0}]
        .push_back(&packet);
  }
  // Outcomes are numbered as they arrive, which must not shape the run.
  std::vector<std::vector<const Packet*>> ordered;
  ordered.reserve(kinds.size());
  for (auto& [kind, packets] : kinds) ordered.push_back(std::move(packets));
  std::ranges::sort(ordered, std::less<>(), [](const auto& packets) { return packets[0]; });
  Random random(seed, kVarying);
  std::vector<Packet> examples;
  for (std::size_t turn = 0; turn < kExamplesOfAKind; ++turn) {
    for (std::vector<const Packet*>& packets : ordered) {
      if (turn >= packets.size()) continue;
      std::swap(packets[turn], packets[turn + random.below(packets.size() - turn)]);
      examples.push_back(*packets[turn]);
    }
  }
  return examples;
}

void note_silence(const WireReport& report, RunStore& store) {
  std::vector<std::string> held;
  held.reserve(report.held.size());
  for (const Held& each : report.held) held.push_back(held_line(each));
  for (const auto& [note, lines] :
       {std::pair(kHeld, held), std::pair(kAsked, report.neighbour_notes)}) {
    store.notes()[note] = store.notes()[fmt::format("{} before", note)];
    store.remember(note, lines);
  }
}

bool has_held_packets(RunStore& store) { return !store.remember(kHeld, {}).empty(); }

void mark_silence(RunStore& store, Model& model) {
  std::vector<Held> held;
  for (const std::string& line : store.remember(kHeld, {})) held.push_back(held_of_line(line));
  mark_held(held, model);
  for (std::string& note : store.remember(kAsked, {}))
    model.coverage.notes.push_back(std::move(note));
}

}  // namespace nkprobe
