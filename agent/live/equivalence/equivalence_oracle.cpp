#include "agent/live/equivalence/equivalence_oracle.hpp"

#include <algorithm>
#include <utility>

namespace nkprobe {
namespace {

constexpr std::uint64_t kSmallestBatch = 32;
constexpr std::uint64_t kUniformStart = 512;
constexpr std::uint64_t kLargestSearchBatch = 16384;
constexpr std::size_t kPolicedPerProbe =
    32;  // Those go slowly, so most guesses at them are left out.
// After this many samples have shown a fault, the plan has clearly missed much.
constexpr int kAttemptsBeforeDeepening = 3;

}  // namespace

EquivalenceOracle::EquivalenceOracle(Parts parts)
    : parts_(std::move(parts)),
      questions_(parts_.space, parts_.prober, parts_.membership, parts_.spending),
      chart_(chart_scope(parts_.space), questions_),
      chooser_(parts_.config, parts_.space, chart_, parts_.membership.outcomes()),
      tried_(chooser_, parts_.plan),
      schedule_(make_schedule(parts_.config, parts_.plan, chooser_, tried_, parts_.seed,
                              std::move(parts_.first_packets))),
      coverage_{.scope_size = parts_.plan.scope_size},
      deep_until_(parts_.spending.limited() ? UINT64_MAX : 0),
      samples_left_(parts_.plan.samples) {}

void EquivalenceOracle::survey() {
  parts_.on_stage("first look");
  chart_.test({});
  if (!chart_.halted()) {
    conclude();
  } else if (stands()) {
    throw Inconclusive("the budget is too small for a first model; raise it");
  }
}

// Ends when the chart has stood unchanged through the search, the samples and the whole store, or
// when no more can be mended.
void EquivalenceOracle::conclude() {
  excepted_.reset();
  for (bool done = false; stands() && !done;) {
    coverage_ = {.scope_size = coverage_.scope_size, .budget_spent = coverage_.budget_spent};
    search();
    const std::size_t version = chart_.version();
    const bool enumerated = parts_.plan.enumerated && schedule_.plan_done() && may_mend();
    if (!stands() || (!enumerated && !bound_error())) {
      if (attempts_ >= kAttemptsBeforeDeepening) {
        deep_until_ = std::max(deep_until_, questions_.asked() + questions_.asked() / 4);
      }
      continue;
    }
    if (may_mend() && !excepted_) {
      parts_.prober.await_stragglers();
      replay(true);
    }
    if (chart_.version() != version) continue;
    if (!may_mend() || excepted_) except(misfits(true));
    coverage_.enumerated = enumerated;
    if (enumerated) coverage_.uniform_error = 0;
    done = true;
  }
}

// Small batches follow the chart closely, and waste little when the budget ends. Where each costs a
// long wait they must be large.
std::size_t EquivalenceOracle::batch_size() const {
  const std::uint64_t asked = questions_.asked();
  // While all is alike there is nothing to adapt to, and if all is silent each batch waits the
  // timeout.
  if (chart_.version() <= 1 && asked >= kUniformStart) return std::min(asked, kLargestSearchBatch);
  const std::uint64_t wait = chart_.version() > 1 ? parts_.spending.wait_cost() : 0;
  return std::max({kSmallestBatch, std::min(asked / 64, kLargestSearchBatch),
                   std::clamp(asked, 8 * wait, 64 * wait)});
}

void EquivalenceOracle::search() {
  while (may_mend()) {
    const bool more = search_once();
    // A probe can fit a rough chart by luck, and its rule is then lost when the chart grows finer.
    const bool due = !more || questions_.asked() > replayed_at_ + replayed_at_ / 4;
    if (due && replayed_version_ != chart_.version()) {
      replay(false);
    } else if (!more) {
      break;
    }
  }
  if (questions_.declined()) coverage_.budget_spent = true;
}

bool EquivalenceOracle::search_once() {
  std::vector<Packet> batch;
  const std::uint64_t asked = questions_.asked();
  const std::uint64_t faults = chart_.faults();
  const Stage* stage = schedule_.next(batch, batch_size(), chart_.version(), asked < deep_until_);
  if (stage == nullptr) return false;
  parts_.on_stage(stage->name());
  if (!stage->must_be_whole()) {
    std::size_t policed = 0;
    std::erase_if(batch, [&](const Packet& packet) {
      return parts_.prober.is_policed(packet) && policed++ % kPolicedPerProbe != 0;
    });
  }
  if (!test_within_budget(batch)) return false;
  for (const Packet& packet : batch) tried_.add_if_delivered(packet);
  schedule_.report(questions_.asked() - asked, chart_.faults() - faults);
  return true;
}

// Says whether all were tested.
bool EquivalenceOracle::test_within_budget(std::span<const Packet> packets) {
  questions_.spend_as(Step::kMend);
  while (!packets.empty() && may_mend()) {
    parts_.spending.set_model_size(chart_.boundary_count());
    // A batch is split only by the end of the budget, so that a larger one retraces it.
    const std::size_t count = questions_.affordable(packets, Step::kSearch, 0.5);
    chart_.test(packets.first(count));
    packets = packets.subspan(count);
    coverage_.budget_spent = count == 0 || questions_.declined();
  }
  return may_mend();
}

std::vector<Packet> EquivalenceOracle::misfits(bool of_whole_store) const {
  const ProbeCache& store = parts_.prober.store();
  std::vector<Packet> packets;
  for (ProbeCache::Index index = 0; index < store.places(); ++index) {
    if (index % (1U << 18) == 0) parts_.on_stage("replay");
    if (store[index].trials == 0 || (!of_whole_store && !questions_.was_asked(index))) continue;
    Packet packet = store.packet(index);
    if (!parts_.membership.fits(store[index].outcome, OutcomeId{diagram().predict(packet)})) {
      packets.push_back(std::move(packet));
    }
  }
  // The store's order is that of an earlier run, if there was one.
  std::sort(packets.begin(), packets.end());
  return packets;
}

// Before the end, answers that only an earlier run asked for are left alone. They would change the
// steps, and the fresh samples would no longer be fresh.
void EquivalenceOracle::replay(bool whole_store) {
  replayed_at_ = questions_.asked();
  replayed_version_ = chart_.version();
  questions_.spend_as(Step::kMend);
  chart_.test(misfits(whole_store));
}

bool EquivalenceOracle::bears_out(std::span<const Packet> packets) {
  const std::size_t version = chart_.version();
  // A search that was ended to leave packets for these may mend again.
  const bool spent = std::exchange(coverage_.budget_spent, false);
  if (deep_until_ == UINT64_MAX) deep_until_ = 0;
  const bool all = test_within_budget(packets);
  coverage_.budget_spent = coverage_.budget_spent || spent;
  const bool changed = chart_.version() != version;
  if (changed) {
    if (!chart_.halted()) replay(false);
    conclude();
  }
  const bool excepted = (!all || cut_short()) && stands() && except(packets);
  return stands() && !changed && !excepted;
}

Coverage EquivalenceOracle::coverage() const {
  Coverage coverage = coverage_;
  coverage.sweeps = schedule_.swept();
  return coverage;
}

double EquivalenceOracle::probes_left() const {
  const auto asked = static_cast<double>(questions_.asked());
  if (parts_.spending.limited() && !parts_.plan.enumerated && !coverage_.budget_spent) {
    return parts_.spending.whole();
  }
  auto probes = static_cast<double>(samples_left_);
  if (!coverage_.budget_spent) probes += schedule_.planned_left();
  // Rules that are still coming up at this rate will fail the samples, until the sweeps go finer.
  const bool unfinished = schedule_.best_yield() > 10 * parts_.config.equivalence.error;
  if (unfinished && (schedule_.plan_done() || asked > static_cast<double>(parts_.plan.probes))) {
    probes += std::max(asked, schedule_.deep_sweep_left() / 2);
  }
  return probes;
}

}  // namespace nkprobe
