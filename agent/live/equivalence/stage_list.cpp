// The stages of a run, their order and their weights. The plan as a whole weighs 1.
#include <algorithm>

#include "agent/live/equivalence/schedule.hpp"

namespace nkprobe {
namespace {

constexpr double kMostDeepProbes = 1U << 24;
constexpr std::uint64_t kMostRoutedProbes = 32768;
constexpr int kCheapWindowBits = 10;
constexpr std::uint64_t kDeepGuessing = 32;

class StageList {
 public:
  using Role = Schedule::Role;

  StageList(const Config& config, const Plan& plan, PacketChooser& chooser, Tried& tried,
            std::uint64_t seed)
      : config_(config),
        plan_(plan),
        chooser_(chooser),
        space_(chooser.space()),
        tried_(tried),
        seed_(seed),
        allowance_(stage_allowance(config.probing)) {}

  Schedule make(std::vector<Packet> first) {
    plan(list_packets("expected boundaries", std::move(first)));
    if (plan_.enumerated) {
      // Every packet will be sent in the end, so the other stages can only change the order.
      plan(every_packet(space_));
      const Budget& budget = config_.probing.budget;
      if (!space_.varied().empty() && (budget.packets > 0 || budget.time.count() > 0)) add_side();
    } else {
      add_planned();
      add_side();
      add_deep();
    }
    return std::move(schedule_);
  }

 private:
  Random stream() { return {seed_, streams_++}; }
  static bool leads(const Sweep& sweep) { return is_destination(find_header(sweep.field).value()); }
  void plan(std::unique_ptr<Stage> stage) { schedule_.add(Role::kPlanned, 1, std::move(stage)); }

  void add_pass(Role role, double weight, Sweep sweep, int number) {
    std::unique_ptr<Stage> stage = sweep_field(chooser_, tried_, {sweep, number}, stream());
    sweep.passes = number + 1;
    // Deep passes run side by side, so only a first one is sure to have all before it done.
    const bool claimed = role == Role::kPlanned || number == 0;
    schedule_.add(role, weight, std::move(stage), claimed ? std::optional(sweep) : std::nullopt);
  }

  // The destination is swept first, since filters show only on routed packets, and again last,
  // since routes show only on unfiltered ones.
  void add_planned() {
    for (const Sweep& sweep : plan_.sweeps) {
      if (leads(sweep)) add_pass(Role::kPlanned, 1, sweep, 0);
    }
    plan(try_hints(chooser_, config_, stream()));
    plan(try_likely_values(chooser_, allowance_, 1, stream()));
    for (const Sweep& sweep : plan_.sweeps) {
      for (int pass = 0; pass < sweep.passes && !leads(sweep); ++pass)
        add_pass(Role::kPlanned, 1, sweep, pass);
    }
    for (const Sweep& sweep : plan_.sweeps) {
      for (int pass = 1; pass < sweep.passes && leads(sweep); ++pass)
        add_pass(Role::kPlanned, 1, sweep, pass);
      if (leads(sweep) && sweep.passes == 1 && space_.varied().size() > 1) {
        plan(sweep_field(chooser_, tried_, {sweep, 1, kMostRoutedProbes}, stream()));
      }
    }
    plan(scan_hosts(chooser_, allowance_));
    plan(cross_boundaries(chooser_, allowance_ / 4));
  }

  void add_side() {
    schedule_.add(Role::kSide, 0.5, try_hints(chooser_, config_, stream()));
    schedule_.add(Role::kSide, 0.01, draw_uniformly(space_, stream()));
    schedule_.add(Role::kSide, 0.01, draw_near_boundaries(chooser_, stream()));
    schedule_.add(Role::kSide, 0.015, try_likely_values(chooser_, allowance_, 1, stream()));
    schedule_.add(Role::kSide, 0.01, draw_twins(chooser_, stream()));
    if (space_.varied().size() > 1)
      schedule_.add(Role::kSide, 0.005, draw_crossed(chooser_, stream()));
    add_windows(Role::kSide, 0.001);
  }

  void add_windows(Role role, double weight) {
    for (std::size_t level = 0; level < space_.varied().size(); ++level) {
      const FieldId field = space_.varied()[level];
      const ValueSet& values = space_.domain(field).values();
      for (const Window window : windows_of(space_.schema().fields[field].header)) {
        if (role == Role::kSide && window.bits - window.cell_bits > kCheapWindowBits) continue;
        // Cells this large leave little of the scope to tell apart.
        if (distance(values.lowest(), values.highest()) >> window.cell_bits < 4) continue;
        schedule_.add(role, weight, search_nearby(chooser_, tried_, level, window, stream()));
      }
    }
  }

  // The same field with that many free bits, if that is finer and can be done at all.
  std::optional<Sweep> finer(Sweep sweep, int bits) const {
    const FieldId field = space_.schema().find(sweep.field).value();
    const Header header = space_.schema().fields[field].header;
    const double entries = sweep.each_switch ? static_cast<double>(space_.entries()) : 1;
    for (; bits < free_bits(header, sweep.resolution); ++bits) {
      const double cells = cells_of(space_.domain(field).values(), bits).size();
      if (cells * entries > kMostDeepProbes) continue;
      sweep.resolution = address_bits(header) - bits;
      sweep.cells = static_cast<std::uint64_t>(cells);
      return sweep;
    }
    return std::nullopt;
  }

  void add_deep() {
    for (const Sweep& sweep : plan_.sweeps) {
      const int usual = usual_free_bits(find_header(sweep.field).value());
      if (const std::optional<Sweep> routes = finer(sweep, usual)) {
        add_pass(Role::kDeep, leads(sweep) ? 4 : 0.3, *routes, 0);
      } else if (const std::optional<Sweep> subnets = finer(sweep, std::max(0, usual - 16))) {
        add_pass(Role::kDeep, leads(sweep) ? 0.5 : 0.1, *subnets, 0);
      }
      for (int pass = sweep.passes; pass < 3 && space_.varied().size() > 1; ++pass) {
        add_pass(Role::kDeep, 0.5, sweep, pass);
      }
    }
    schedule_.add(Role::kDeep, 0.5,
                  try_likely_values(chooser_, allowance_, kDeepGuessing, stream()));
    schedule_.add(Role::kDeep, 0.5, cross_boundaries(chooser_, 2 * allowance_));
    add_windows(Role::kDeep, 0.2);
  }

  const Config& config_;
  const Plan& plan_;
  PacketChooser& chooser_;
  const Space& space_;
  Tried& tried_;
  std::uint64_t seed_;
  std::uint64_t allowance_;
  std::uint64_t streams_ = 0;
  Schedule schedule_;
};

}  // namespace

Schedule make_schedule(const Config& config, const Plan& plan, PacketChooser& chooser, Tried& tried,
                       std::uint64_t seed, std::vector<Packet> first) {
  return StageList(config, plan, chooser, tried, seed).make(std::move(first));
}

}  // namespace nkprobe
