#include "agent/live/equivalence/plan.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "agent/live/equivalence/bounds.hpp"
#include "agent/live/equivalence/stages.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr double kUsualCells = 65536;
constexpr double kMostDefaultCells = 262144;
constexpr double kMostCells = 1U << 28;
constexpr double kMostProbesAPass = 1'000'000;
constexpr double kFewCells = 16384;
constexpr double kUsualHops = 8;
// The share that other stages take while the plan runs, and the packets for a probe on a bad day.
constexpr double kSideShare = 0.15;
constexpr double kMostTrials = 4;

double cell_count(const ValueSet& values, Header header, int resolution) {
  return cells_of(values, free_bits(header, resolution)).size();
}

// The longest prefix that routes usually have, or a longer one if that costs little.
int default_resolution(const ValueSet& values, Header header, double switches, double cheap) {
  const int bits = address_bits(header);
  int resolution = bits - usual_free_bits(header);
  while (cell_count(values, header, resolution) > kMostDefaultCells && resolution > 1) --resolution;
  while (resolution < bits && cell_count(values, header, resolution + 1) * switches <= cheap) {
    ++resolution;
  }
  return resolution;
}

Sweep plan_sweep(const Config& config, const Space& space, FieldId field) {
  const auto& [name, header] = space.schema().fields[field];
  const ValueSet& values = space.domain(field).values();
  const auto switches = static_cast<double>(space.entries());
  Sweep sweep{.field = name};
  const auto asked = config.equivalence.resolution.find(header);
  const bool given = asked != config.equivalence.resolution.end();
  if (address_bits(header) > 0) {
    const double cheap =
        std::min(kUsualCells, 2.0 * static_cast<double>(samples_needed(config.equivalence, 1)));
    sweep.resolution = given ? asked->second : default_resolution(values, header, switches, cheap);
  }
  const double cells = cell_count(values, header, sweep.resolution);
  if (cells > kMostCells) {
    throw UserError(
        fmt::format("{}: a resolution of {} splits the scope of {} into {:.3g} prefixes, which is "
                    "too many to probe; lower equivalence.resolution or narrow the scope",
                    config.path.string(), sweep.resolution, name, cells));
  }
  sweep.cells = static_cast<std::uint64_t>(cells);
  const bool main = is_destination(header) || given;
  sweep.each_switch = cells * switches <= (main ? kMostProbesAPass : kUsualCells) || given;
  const double each_pass = sweep.each_switch ? cells * switches : cells;

  // More passes help only if the other fields can differ between them. Many switches already give
  // a prefix many probes.
  const std::size_t others = space.varied().size() - 1;
  const bool crowded = each_pass > (switches > 1 ? kUsualCells : kMostProbesAPass / 2);
  if (others == 0 || crowded || (!main && address_bits(header) > 0)) {
    sweep.passes = given && others > 0 ? 2 : 1;
  } else {
    sweep.passes = main && others > 1 && each_pass <= kFewCells ? 3 : 2;
  }
  return sweep;
}

}  // namespace

int free_bits(Header header, int resolution) {
  return address_bits(header) > 0 ? std::min(address_bits(header) - resolution, 127) : 0;
}

Domain cells_of(const ValueSet& values, int free_bits) {
  std::vector<Range> cells;
  for (const Range& range : values.ranges()) {
    cells.push_back({range.lo >> free_bits, range.hi >> free_bits});
  }
  return Domain(ValueSet(std::move(cells)));
}

int usual_free_bits(Header header) {
  return free_bits(header, address_bits(header) == 32 ? 24 : 48);
}

std::uint64_t stage_allowance(const Probing& probing) {
  return static_cast<std::uint64_t>(std::clamp(probing.rate * 20, 2000.0, 200'000.0));
}

Plan plan_learning(const Config& config) {
  const Space space(config);
  Plan plan{.scope_size = space.size(), .samples = samples_needed(config.equivalence, 1)};
  double swept = 0;
  double longest = 0;
  for (const FieldId field : space.varied()) {
    if (field == space.port_field()) continue;
    const Sweep& sweep = plan.sweeps.emplace_back(plan_sweep(config, space, field));
    const double probes =
        static_cast<double>(sweep.cells * (sweep.each_switch ? space.entries() : 1)) * sweep.passes;
    swept += probes;
    longest = std::max(longest, probes);
  }
  // A traced probe is sent once whole and once for each hop.
  const bool traced = config.view == View::kTtl;
  const double usual_each = traced ? 1 + kUsualHops : 1;
  const double most_each = kMostTrials * usual_each;
  const auto samples = static_cast<double>(plan.samples);
  // Certainty is worth somewhat more probes than sampling would take.
  if (plan.scope_size <= 1.5 * (swept + samples)) {
    return {.scope_size = plan.scope_size,
            .enumerated = true,
            .probes = static_cast<std::uint64_t>(plan.scope_size),
            .fewest_packets = plan.scope_size,
            .usual_packets = plan.scope_size * usual_each,
            .most_packets = plan.scope_size * most_each + 2000};
  }
  plan.guesses = planned_guesses(config, space);
  const auto guesses = static_cast<double>(plan.guesses);
  plan.probes = static_cast<std::uint64_t>((swept + guesses) * (1 + kSideShare) + samples);
  // A delivered probe serves the sweeps of all its fields at once.
  plan.fewest_packets = std::max(longest, guesses) + samples;
  plan.usual_packets = static_cast<double>(plan.probes) * usual_each;
  plan.most_packets = static_cast<double>(plan.probes) * most_each;
  return plan;
}

}  // namespace nkprobe
