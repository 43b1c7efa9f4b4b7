#include "agent/live/equivalence/equivalence_oracle.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

namespace nkprobe {
namespace {

constexpr std::size_t kLongestQueue = 32768;
constexpr double kFastWire = 5000;  // Packets a second above which rounds cost more than probes.
constexpr std::size_t kSpareProbes = 256;
constexpr const char* kDistribution =
    "half of the packets uniform over the scope, and half with fields at or between known "
    "boundaries and hints";

}  // namespace

EquivalenceOracle::EquivalenceOracle(const Config& config, const Plan& plan, const Space& space,
                                     RetryingProber& prober, MembershipOracle& oracle,
                                     std::uint64_t seed, OnStage on_stage)
    : config_(config),
      plan_(plan),
      space_(space),
      prober_(prober),
      oracle_(oracle),
      seed_(seed),
      on_stage_(std::move(on_stage)),
      allowance_(stage_allowance(config.probing)),
      questions_(space, oracle),
      chart_(chart_scope(space), questions_, config.probing.rate >= kFastWire ? kSpareProbes : 0),
      chooser_(config, space, chart_, oracle.outcomes()),
      coverage_{.scope_size = plan_.scope_size} {}

template <typename Stage>
void EquivalenceOracle::run(const std::string& name, Stage stage) {
  if (!stands()) return;
  on_stage_(name);
  stage([&](const Packet& packet) {
    queue_.push_back(packet);
    if (queue_.size() < queue_limit_) return;
    queue_limit_ = std::min(2 * queue_limit_, kLongestQueue);
    chart_.test(std::exchange(queue_, {}));
  });
  chart_.test(std::exchange(queue_, {}));
}

void EquivalenceOracle::survey() {
  on_stage_("first look");
  chart_.test({});
  if (!stands()) return;
  if (plan_.enumerated) {
    enumerate();
  } else {
    explore();
  }
  conclude();
}

bool EquivalenceOracle::bears_out(std::span<const Packet> packets) {
  const std::size_t version = chart_.version();
  chart_.test(packets);
  if (chart_.version() == version) return stands();
  conclude();
  return false;
}

void EquivalenceOracle::enumerate() {
  run("every packet", [&](const Test& test) {
    for (std::size_t entry = 0; entry < space_.entries(); ++entry) {
      const auto size = static_cast<std::uint64_t>(space_.size(entry));
      for (std::uint64_t index = 0; index < size; ++index) test(space_.at(entry, index));
    }
  });
  coverage_.enumerated = true;
}

// The destination is swept first, since filters show only on routed packets, and again last, since
// routes show only on unfiltered ones.
void EquivalenceOracle::explore() {
  run("first look", [&, random = stream()](const Test& test) mutable {
    for (std::uint64_t i = 0; i < allowance_ / 50; ++i) test(space_.draw(random));
  });
  if (!chooser_.sees_delivery()) guess();
  const auto leads = [&](const Sweep& planned) {
    return is_destination(find_header(planned.field).value());
  };
  for (const Sweep& planned : plan_.sweeps) {
    if (leads(planned)) find_routes(planned);
  }
  guess();
  for (const Sweep& planned : plan_.sweeps) {
    if (!leads(planned)) sweep(planned, 0, planned.passes);
  }
  for (const Sweep& planned : plan_.sweeps) {
    if (leads(planned)) sweep(planned, 1, planned.passes);
  }
}

void EquivalenceOracle::guess() {
  run("hints", [&](const Test& test) { try_hints(chooser_, config_, allowance_, stream(), test); });
  run("likely values",
      [&](const Test& test) { try_likely_values(chooser_, allowance_, stream(), test); });
}

// A probe can fit a rough chart by luck, and its route is then lost when the chart grows finer.
// Later stages steer by the routes, so the first pass is replayed until the chart holds all of it.
void EquivalenceOracle::find_routes(const Sweep& planned) {
  std::vector<ProbeCache::Index> swept;
  sweep(planned, 0, 1, &swept);
  for (std::size_t version = 0; version != chart_.version();) {
    version = chart_.version();
    run("replay", [&](const Test& test) {
      for (const ProbeCache::Index index : swept) retest_if_wrong(index, test);
    });
  }
}

void EquivalenceOracle::sweep(const Sweep& planned, int from_pass, int to_pass,
                              std::vector<ProbeCache::Index>* swept) {
  for (int pass = from_pass; pass < to_pass; ++pass) {
    run(fmt::format("sweep of {}, pass {} of {}", planned.field, pass + 1, planned.passes),
        [&](const Test& test) {
          sweep_field(chooser_, planned, pass, stream(), [&](const Packet& packet) {
            if (swept != nullptr) swept->push_back(prober_.place(packet));
            test(packet);
          });
        });
  }
  if (from_pass < to_pass && to_pass == planned.passes) coverage_.sweeps.push_back(planned);
}

void EquivalenceOracle::cross() {
  for (std::size_t version = 0; version != chart_.version();) {
    version = chart_.version();
    run("boundaries", [&](const Test& test) { cross_boundaries(chooser_, allowance_ / 2, test); });
  }
}

void EquivalenceOracle::replay() {
  run("replay", [&](const Test& test) {
    for (ProbeCache::Index index = 0; index < prober_.store().places(); ++index) {
      retest_if_wrong(index, test);
    }
  });
}

void EquivalenceOracle::retest_if_wrong(ProbeCache::Index index, const Test& test) {
  const ProbeCache& store = prober_.store();
  if (store[index].trials == 0) return;
  const Packet packet = store.packet(index);
  if (!oracle_.fits(store[index].outcome, OutcomeId{chart_.diagram().predict(packet)}))
    test(packet);
}

void EquivalenceOracle::sample() {
  const std::size_t version = chart_.version();
  const std::uint64_t count = samples_needed(config_.equivalence, ++attempts_);
  run("fresh samples", [&, random = stream()](const Test& test) mutable {
    for (std::uint64_t i = 0; i < count && chart_.version() == version; ++i) {
      test(random.below(2) == 0 ? space_.draw(random) : chooser_.near_boundaries(random));
    }
  });
  if (!stands() || chart_.version() != version) return;
  coverage_.fresh_samples = count;
  coverage_.distribution = kDistribution;
  coverage_.error = config_.equivalence.error;
  coverage_.confidence = config_.equivalence.confidence;
}

// Ends when the chart has stood unchanged through all of these checks.
void EquivalenceOracle::conclude() {
  for (std::size_t version = 0; stands() && version != chart_.version();) {
    coverage_ = {coverage_.scope_size, coverage_.enumerated, coverage_.sweeps};
    if (!plan_.enumerated) cross();
    version = chart_.version();
    if (!plan_.enumerated) sample();
    if (chart_.version() != version) continue;
    prober_.await_stragglers();
    replay();
  }
}

}  // namespace nkprobe
