#include "agent/live/equivalence/schedule.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace nkprobe {
namespace {

// The yields below which a stage only gets its share: beside the plan, and with packets to spare.
constexpr double kWorthwhile = 2e-3;
constexpr double kWorthwhileWhenDeep = 2e-5;
constexpr double kFading = 0.5;
// A side stage's share of a long plan would otherwise grow with it, whether it finds anything or
// not.
constexpr double kBarrenToHalveShare = 4096;
constexpr std::uint64_t kTurnsPerRetrial = 4;

}  // namespace

void Schedule::add(Role role, double weight, std::unique_ptr<Stage> stage,
                   std::optional<Sweep> covers) {
  entries_.push_back({role, weight, std::move(stage), std::move(covers)});
}

bool Schedule::plan_done() const {
  return std::ranges::none_of(entries_, [](const Entry& entry) {
    return entry.role == Role::kPlanned && entry.empty_at == 0;
  });
}

std::vector<Schedule::Entry*> Schedule::ready(std::size_t version, bool deep) {
  std::vector<Entry*> all;
  bool planned = false;
  for (Entry& entry : entries_) {
    if (entry.empty_at == version || (entry.role == Role::kDeep && !deep)) continue;
    if (entry.role == Role::kPlanned && entry.empty_at == 0 && std::exchange(planned, true))
      continue;
    // What a planned stage has anew for a changed chart waits for the end of the plan.
    if (entry.role == Role::kPlanned && entry.empty_at != 0 && !plan_done()) continue;
    all.push_back(&entry);
  }
  return all;
}

Schedule::Entry* Schedule::choose(std::size_t version, bool deep, std::size_t& count) {
  const std::vector<Entry*> all = ready(version, deep);
  if (all.empty()) return nullptr;
  const Entry* best = *std::ranges::max_element(all, {}, &Entry::yield);
  by_weight_ = best->yield() < (deep ? kWorthwhileWhenDeep : kWorthwhile);
  if (!by_weight_) {
    if (turn_ % kTurnsPerRetrial != 0) {
      return *std::ranges::max_element(
          all, {}, [](const Entry* entry) { return entry->yield() * entry->stage->worth(); });
    }
    // A stage that had bad luck, or nothing to go on, may do better now.
    count = count / kTurnsPerRetrial + 1;
    return *std::ranges::max_element(all, {}, [&](const Entry* entry) {
      return static_cast<double>(turn_ - entry->last_turn) * std::sqrt(entry->weight) *
             entry->stage->worth();
    });
  }
  const auto goes_on = [&](const Entry* entry) { return entry->role != Role::kSide; };
  if (std::ranges::none_of(all, goes_on)) return nullptr;
  if (plan_done() && !deep) return *std::ranges::find_if(all, goes_on);
  // Weighted fair queueing: a stage that was idle has saved up nothing.
  Entry* due = *std::ranges::min_element(
      all, {}, [&](const Entry* entry) { return std::max(entry->shared, share_clock_); });
  share_clock_ = due->shared = std::max(due->shared, share_clock_);
  // The lightest would otherwise get far more than their share from a single batch.
  count =
      static_cast<std::size_t>(static_cast<double>(count) * std::min(1.0, 16 * due->weight)) + 1;
  return due;
}

const Stage* Schedule::next(std::vector<Packet>& batch, std::size_t count, std::size_t version,
                            bool deep) {
  ++turn_;
  for (;;) {
    std::size_t wanted = count;
    current_ = choose(version, deep && plan_done(), wanted);
    if (current_ == nullptr) return nullptr;
    current_->last_turn = turn_;
    current_->stage->fill(batch, wanted);
    if (!batch.empty()) return current_->stage.get();
    current_->empty_at = version;
    current_->faults *= kFading;
    note_end(*current_);
  }
}

void Schedule::note_end(Entry& entry) {
  const std::optional<Sweep> sweep = std::exchange(entry.covers, std::nullopt);
  if (!sweep) return;
  std::erase_if(swept_, [&](const Sweep& other) {
    return other.field == sweep->field && other.resolution <= sweep->resolution &&
           other.passes <= sweep->passes;
  });
  swept_.push_back(*sweep);
}

void Schedule::report(std::uint64_t probes, std::uint64_t faults) {
  Entry& entry = *current_;
  entry.faults = kFading * entry.faults + static_cast<double>(faults);
  // Even a batch that was all known must count against the stage, or it could keep the turn.
  const double cost = static_cast<double>(probes) + 8;
  entry.probes = kFading * entry.probes + cost;
  entry.barren = faults > 0 ? 0 : entry.barren + cost;
  const double waning = entry.role == Role::kSide ? 1 + entry.barren / kBarrenToHalveShare : 1;
  if (by_weight_) entry.shared += waning * cost / entry.weight;
}

double Schedule::planned_left() const {
  double probes = 0;
  for (const Entry& entry : entries_) {
    if (entry.role == Role::kPlanned) probes += entry.stage->left();
  }
  return probes;
}

double Schedule::deep_sweep_left() const {
  for (const Entry& entry : entries_) {
    if (entry.role == Role::kDeep && entry.covers) return entry.stage->left();
  }
  return 0;
}

double Schedule::best_yield() const {
  double best = 0;
  for (const Entry& entry : entries_) best = std::max(best, entry.yield());
  return best;
}

}  // namespace nkprobe
