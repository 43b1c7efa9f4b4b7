// All that a run keeps: its answers and its notes, in memory and in observations.db.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "agent/live/membership/database.hpp"

namespace nkprobe {

// Shared, so that a run's result can still say which packets were probed.
struct ProbedPackets {
  explicit ProbedPackets(const Config& config) : space(config), cache(space) {}

  Space space;
  OutcomeTable outcomes;
  ProbeCache cache;
};

class RunStore {
 public:
  RunStore(const std::filesystem::path& file, const Config& config);  // Loads it.

  const Space& space() const { return probed_->space; }
  OutcomeTable& outcomes() { return probed_->outcomes; }
  ProbeCache& cache() { return probed_->cache; }
  const std::shared_ptr<ProbedPackets>& probed() const { return probed_; }
  Database::Notes& notes() { return database_.notes(); }

  bool resumed() const { return resumed_; }  // It held answers when it was loaded.
  // The target has contradicted it, in this run or an earlier one.
  bool stale() const { return database_.is_stale(); }
  void mark_stale(const std::string& why) { notes()["stale"] = why; }

  // The seed that is asked for, or else the stored one, or else 1. It is stored.
  std::uint64_t choose_seed(std::optional<std::uint64_t> wanted);
  std::uint64_t sent_before() const { return sent_before_; }  // By earlier runs on this store.
  void note_sent(std::uint64_t packets) {
    notes()["sent"] = std::to_string(sent_before_ + packets);
  }
  // Adds lines to a note, and gives them all.
  std::vector<std::string> remember(const std::string& note, const std::vector<std::string>& lines);
  void save() { database_.save(probed_->outcomes, probed_->cache); }

 private:
  std::shared_ptr<ProbedPackets> probed_;
  Database database_;
  bool resumed_ = false;
  std::uint64_t sent_before_ = 0;
};

}  // namespace nkprobe
