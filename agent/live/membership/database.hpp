// observations.db: the only state of a live run.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <string>

#include "agent/live/membership/probe_cache.hpp"

struct sqlite3;

namespace nkprobe {

// Each save is one transaction, so the file is whole whenever the process dies. Every failure is a
// UserError that names the file.
class Database {
 public:
  using Notes = std::map<std::string, std::string>;

  // Makes the file if it is missing. Refuses a damaged one, one from a newer release, and one made
  // for other ports, taps or fields than the config's.
  Database(std::filesystem::path path, const Config& config);

  // Small facts about the run, by name. Changes are written by the next save.
  Notes& notes() { return notes_; }

  // The note "stale" says why the answers are not to be used. They are then neither loaded nor
  // held against the config.
  bool is_stale() const { return notes_.contains("stale"); }

  // Both must be empty. Answers of version 1 that may no longer stand are marked as dated.
  void load(OutcomeTable& outcomes, ProbeCache& observations);
  void save(const OutcomeTable& outcomes, ProbeCache& observations);

 private:
  class Statement;
  struct Close {
    void operator()(sqlite3* handle) const;
  };

  void check(int code) const;
  [[noreturn]] void refuse(const std::string& why) const;
  void execute(const char* sql) const;
  std::int64_t number(const char* sql) const;
  void create(const Notes& identity);
  void write_notes() const;

  std::filesystem::path path_;
  Schema schema_;
  std::unique_ptr<sqlite3, Close> handle_;
  Notes notes_;
  // Each outcome's number in the file. Silence is always 0, and is not stored.
  std::map<OutcomeId, std::uint32_t> numbers_{{kSilence, 0}};
};

}  // namespace nkprobe
