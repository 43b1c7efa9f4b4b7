#include "agent/live/membership/database.hpp"

#include <fmt/format.h>
#include <sqlite3.h>

#include <boost/crc.hpp>

#include "agent/live/membership/store_encoding.hpp"
#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::int64_t kStoreVersion = 2;
constexpr std::int64_t kApplicationId = 0x6e6b7072;  // "nkpr"
constexpr std::string_view kDamaged = "it is cut off or damaged";

std::int64_t checksum_of(std::string_view bytes) {
  boost::crc_32_type crc;
  crc.process_bytes(bytes.data(), bytes.size());
  return crc.checksum();
}

}  // namespace

class Database::Statement {
 public:
  Statement(const Database& owner, const char* sql) : owner_(owner) {
    owner.check(sqlite3_prepare_v2(owner.handle_.get(), sql, -1, &statement_, nullptr));
  }
  Statement(const Statement&) = delete;
  Statement& operator=(const Statement&) = delete;
  ~Statement() { sqlite3_finalize(statement_); }

  // Bound text and bytes must last until the statement has run.
  Statement& number(std::int64_t value) {
    return bound(sqlite3_bind_int64(statement_, next_, value));
  }
  Statement& text(std::string_view value) {
    return bound(
        sqlite3_bind_text64(statement_, next_, value.data(), value.size(), nullptr, SQLITE_UTF8));
  }
  Statement& blob(std::string_view value) {
    return bound(sqlite3_bind_blob64(statement_, next_, value.data(), value.size(), nullptr));
  }

  // Runs up to the next row. After the last one, the statement can be bound and run again.
  bool step() {
    const int code = sqlite3_step(statement_);
    if (code == SQLITE_ROW) return true;
    if (code != SQLITE_DONE) owner_.check(code);
    sqlite3_reset(statement_);
    next_ = 1;
    return false;
  }
  std::int64_t number_at(int column) const { return sqlite3_column_int64(statement_, column); }
  std::string_view bytes_at(int column) const {
    const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_, column));
    return {data, static_cast<std::size_t>(sqlite3_column_bytes(statement_, column))};
  }

 private:
  Statement& bound(int code) {
    owner_.check(code);
    ++next_;
    return *this;
  }

  const Database& owner_;
  sqlite3_stmt* statement_ = nullptr;
  int next_ = 1;
};

void Database::Close::operator()(sqlite3* handle) const { sqlite3_close(handle); }

Database::Database(std::filesystem::path path, const Config& config)
    : path_(std::move(path)), schema_(config.schema) {
  sqlite3* handle = nullptr;
  const int opened = sqlite3_open(path_.c_str(), &handle);
  handle_.reset(handle);
  check(opened);
  sqlite3_busy_timeout(handle, 5000);
  const Notes identity = identity_of(config);
  const bool blank = number("SELECT count(*) FROM sqlite_master") == 0;
  if (blank) create(identity);
  if (number("PRAGMA application_id") != kApplicationId) refuse("nkprobe did not write it");
  if (const std::int64_t version = number("PRAGMA user_version");
      version < 1 || version > kStoreVersion) {
    refuse(fmt::format(
        "it has format version {}, from a newer nkprobe; this one reads up to version {}", version,
        kStoreVersion));
  }
  // A run that never got an answer, for a wrong interface or the like, binds nobody.
  if (!blank && number("SELECT count(*) FROM batches") == 0) create(identity);
  for (Statement rows(*this, "SELECT name, value FROM notes"); rows.step();) {
    notes_.emplace(rows.bytes_at(0), rows.bytes_at(1));
  }
  if (is_stale()) return;
  for (const auto& [key, text] : identity) {
    if (notes_["config." + key] == text) continue;
    refuse(fmt::format("it was made with other `{}`{} than those of {}", key,
                       key == "fields" ? " or `exclude`" : "", config.path.string()));
  }
}

void Database::refuse(const std::string& why) const {
  throw UserError(
      fmt::format("cannot resume from {}: {}. Use another folder, or --fresh to start over",
                  path_.string(), why));
}

void Database::check(int code) const {
  if (code == SQLITE_OK) return;
  if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR) {
    refuse(fmt::format("{} ({})", kDamaged, sqlite3_errmsg(handle_.get())));
  }
  throw UserError(fmt::format(
      "cannot use {}: {}. What was saved is intact; {}, then run the same command to resume",
      path_.string(), code == SQLITE_FULL ? "the disk is full" : sqlite3_errmsg(handle_.get()),
      code == SQLITE_FULL ? "free some space" : "check the folder's space and permissions"));
}

void Database::execute(const char* sql) const {
  check(sqlite3_exec(handle_.get(), sql, nullptr, nullptr, nullptr));
}

std::int64_t Database::number(const char* sql) const {
  Statement query(*this, sql);
  return query.step() ? query.number_at(0) : 0;
}

void Database::create(const Notes& identity) {
  for (const auto& [key, text] : identity) notes_["config." + key] = text;
  execute(fmt::format("BEGIN; PRAGMA application_id = {}; PRAGMA user_version = {};"
                      "DROP TABLE IF EXISTS notes; DROP TABLE IF EXISTS outcomes;"
                      "DROP TABLE IF EXISTS batches;"
                      "CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);"
                      "CREATE TABLE outcomes (id INTEGER PRIMARY KEY, json TEXT NOT NULL);"
                      "CREATE TABLE batches (id INTEGER PRIMARY KEY, crc32 INTEGER NOT NULL,"
                      " records BLOB NOT NULL)",
                      kApplicationId, kStoreVersion)
              .c_str());
  write_notes();
  execute("COMMIT");
}

void Database::write_notes() const {
  Statement replace(*this, "REPLACE INTO notes VALUES (?, ?)");
  for (const auto& [name, value] : notes_) replace.text(name).text(value).step();
}

void Database::load(OutcomeTable& outcomes, ProbeCache& observations) {
  if (is_stale()) return;
  for (Statement rows(*this, "SELECT id, json FROM outcomes ORDER BY id"); rows.step();) {
    const std::optional<Outcome> outcome = decode_outcome(rows.bytes_at(1), schema_.fields.size());
    if (!outcome || static_cast<std::int64_t>(outcomes.intern(*outcome)) != rows.number_at(0)) {
      refuse(std::string(kDamaged));
    }
  }
  for (std::uint32_t id = 0; id < outcomes.size(); ++id) numbers_[OutcomeId{id}] = id;
  for (Statement rows(*this, "SELECT crc32, records FROM batches ORDER BY id"); rows.step();) {
    const std::string_view records = rows.bytes_at(1);
    if (checksum_of(records) != rows.number_at(0) ||
        !observations.restore(records, outcomes.size())) {
      refuse(std::string(kDamaged));
    }
  }
  for (ProbeCache::Index index = 0; index < observations.places(); ++index) {
    Observation& known = observations[index];
    known.dated = known.dated && !stands_since_version_1(schema_, outcomes[known.outcome]);
  }
}

void Database::save(const OutcomeTable& outcomes, ProbeCache& observations) {
  // Only outcomes that some answer has are stored: single trials have many more.
  std::vector<OutcomeId> added;
  const std::string records = observations.take_unsaved([&](OutcomeId id) {
    const auto [at, is_new] = numbers_.try_emplace(id, static_cast<std::uint32_t>(numbers_.size()));
    if (is_new) added.push_back(id);
    return at->second;
  });
  execute(fmt::format("BEGIN; PRAGMA user_version = {}", kStoreVersion).c_str());
  write_notes();
  Statement add_outcome(*this, "INSERT INTO outcomes VALUES (?, ?)");
  for (const OutcomeId id : added) {
    const std::string text = encode_outcome(outcomes[id]);
    add_outcome.number(numbers_[id]).text(text).step();
  }
  if (!records.empty()) {
    Statement add_batch(*this, "INSERT INTO batches VALUES (NULL, ?, ?)");
    add_batch.number(checksum_of(records)).blob(records).step();
  }
  execute("COMMIT");
}

}  // namespace nkprobe
