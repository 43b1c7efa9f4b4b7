// The folder that a command fills.
#pragma once

#include <filesystem>
#include <string>

#include "agent/analysis/check.hpp"
#include "agent/model/summary.hpp"
#include "probes/descriptor.hpp"

namespace nkprobe {

// Made if it is missing, and locked for as long as the object lives. Throws UserError.
class RunFolder {
 public:
  explicit RunFolder(const std::string& path);

  const std::filesystem::path& path() const { return path_; }
  void save(const RunResult& run) const;
  void save_report(const RunResult& run, const std::string& target,
                   const PolicyReport* findings = nullptr) const;

 private:
  static int open_folder(const std::string& path);

  std::filesystem::path path_;
  probes::Descriptor lock_;
};

}  // namespace nkprobe
