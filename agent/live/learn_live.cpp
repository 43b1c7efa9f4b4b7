#include "agent/live/learn_live.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <cmath>

#include "agent/live/live_run.hpp"

namespace nkprobe {
namespace {

namespace fs = std::filesystem;

// Moves a store out of the way, under a name that is not in use.
void set_aside(const fs::path& store, const LearnOptions& options) {
  fs::path kept;
  for (int n = 1; kept.empty() || fs::exists(kept); ++n) {
    kept = options.folder / fmt::format("observations.stale-{}.db", n);
  }
  std::error_code error;
  fs::rename(store, kept, error);
  if (error) throw UserError(fmt::format("cannot rename {}: {}", store.string(), error.message()));
  if (options.on_notice) {
    options.on_notice(fmt::format(
        "the stored run does not match the target, so it is kept as {} and learning starts over",
        kept.string()));
  }
}

void discard(const fs::path& store) {
  for (const char* ending : {"-journal", ""}) {
    std::error_code error;
    fs::remove(store.string() + ending, error);
    if (error) {
      throw UserError(fmt::format("cannot remove {}: {}", store.string(), error.message()));
    }
  }
}

}  // namespace

LiveResult learn_live(const Config& config, const LearnOptions& options) {
  const Plan plan =
      plan_learning(config);  // Refuses a hopeless plan before anything is sent or removed.
  if (options.algorithm == Algorithm::kSpp && config.view != View::kBox) {
    throw UserError(
        "the spp algorithm learns a single box, and this config traces hops; use nklstar, or take "
        "out `taps` and `trace`");
  }
  if (options.algorithm == Algorithm::kPnka) require_enumerable(Space(config).size());
  const fs::path store = options.folder / "observations.db";
  if (options.fresh) discard(store);
  std::uint64_t sent_before = 0;
  std::chrono::microseconds spent{0};
  LearnOptions again = options;
  {
    LiveRun first(config, plan, options, store);
    if (!first.store().stale()) {
      LiveResult result = first.run();
      if (!first.store().stale() || !first.store().resumed()) return result;
      if (options.on_notice) options.on_notice(result.model.reason);
      sent_before = result.summary.packets_sent;
      spent = std::chrono::microseconds(std::llround(result.summary.seconds * 1e6));
    }
    again.seed = first.seed();
  }
  set_aside(store, options);
  Config rest = config;
  for (std::uint64_t* limit : {&rest.probing.max_packets, &rest.probing.budget.packets}) {
    if (*limit > 0) *limit = *limit > sent_before ? *limit - sent_before : 1;
  }
  if (std::chrono::microseconds& time = rest.probing.budget.time; time.count() > 0) {
    time = std::max(time - spent, std::chrono::microseconds(1));
  }
  LiveResult result = LiveRun(std::move(rest), plan, again, store).run();
  result.summary.packets_sent += sent_before;
  return result;
}

}  // namespace nkprobe
