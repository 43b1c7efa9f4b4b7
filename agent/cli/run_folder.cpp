#include "agent/cli/run_folder.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>

#include <nlohmann/json.hpp>

#include "agent/model/model_file.hpp"
#include "agent/model/summary_file.hpp"
#include "agent/report/report.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {

namespace fs = std::filesystem;

RunFolder::RunFolder(const std::string& path) : path_(path), lock_(open_folder(path)) {
  if (!lock_ || access(path.c_str(), W_OK) != 0) {
    throw UserError(fmt::format("cannot write to the folder {}: {}", path,
                                std::generic_category().message(errno)));
  }
  if (flock(lock_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    throw UserError(
        fmt::format("another nkprobe is using {}; wait for it, or pick another folder", path));
  }
}

void RunFolder::save(const RunResult& run) const {
  // An earlier audit's verdicts must not pass for this model's.
  if (fs::exists(path_ / "audit.json")) {
    fs::rename(path_ / "audit.json", path_ / "audit.old.json");
  }
  write_atomically(path_ / "model.json", model_text(run.model));
  write_atomically(path_ / "summary.json", json_text(summary_json(run), 2) + "\n");
}

void RunFolder::save_report(const RunResult& run, const std::string& target,
                            const PolicyReport* findings) const {
  write_atomically(path_ / "report.html",
                   report_html(run, fs::path(target).filename().string(), findings));
}

int RunFolder::open_folder(const std::string& path) {
  if (path.empty()) throw UserError("name a folder for the results with -o DIR");
  make_folder(path);
  return open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

}  // namespace nkprobe
