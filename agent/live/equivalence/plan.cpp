#include "agent/live/equivalence/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "agent/live/equivalence/stages.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr double kUsualCells = 65536;
constexpr double kMostDefaultCells = 262144;
constexpr double kMostCells = 1U << 28;
constexpr double kMostProbesAPass = 1'000'000;

double cell_count(const ValueSet& values, Header header, int resolution) {
  return cells_of(values, free_bits(header, resolution)).size();
}

// The longest prefix that routes usually have, or a longer one if that costs little.
int default_resolution(const ValueSet& values, Header header, double switches, double cheap) {
  const int bits = address_bits(header);
  int resolution = bits == 32 ? 24 : 48;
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

  // More passes help only if the other fields can differ between them.
  const std::size_t others = space.varied().size() - 1;
  if (others == 0 || each_pass > kMostProbesAPass / 2 || (!main && address_bits(header) > 0)) {
    sweep.passes = given && others > 0 ? 2 : 1;
  } else {
    sweep.passes = main && others > 1 && each_pass <= kUsualCells ? 3 : 2;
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

std::uint64_t samples_needed(const Equivalence& wanted, int attempt) {
  const double log_risk = std::log1p(-wanted.confidence) - attempt * std::log(2.0);
  return static_cast<std::uint64_t>(
      std::min(1e15, std::ceil(log_risk / std::log1p(-wanted.error))));
}

std::uint64_t stage_allowance(const Probing& probing) {
  return static_cast<std::uint64_t>(std::clamp(probing.rate * 20, 2000.0, 200'000.0));
}

Plan plan_learning(const Config& config) {
  const Space space(config);
  Plan plan{.scope_size = space.size(), .samples = samples_needed(config.equivalence, 1)};
  plan.probes = plan.samples;
  for (const FieldId field : space.varied()) {
    if (field == space.port_field()) continue;
    const Sweep& sweep = plan.sweeps.emplace_back(plan_sweep(config, space, field));
    plan.probes += sweep.cells * static_cast<std::uint64_t>(sweep.passes) *
                   (sweep.each_switch ? space.entries() : 1);
  }
  // Certainty is worth somewhat more probes than sampling would take.
  if (plan.scope_size <= 1.5 * static_cast<double>(plan.probes)) {
    return {plan.scope_size, true, {}, 0, static_cast<std::uint64_t>(plan.scope_size)};
  }
  plan.guesses = fewest_guesses(config);
  plan.probes += plan.guesses;
  return plan;
}

}  // namespace nkprobe
