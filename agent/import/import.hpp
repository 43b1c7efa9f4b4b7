// `nkprobe import`: the model of some files, and what to tell of them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/model/json.hpp"

namespace nkprobe {

struct ImportedDevice {
  struct Remark {
    std::string file;
    std::uint32_t line = 0;
    std::string text;
    std::string reason;
  };
  Model model;
  std::size_t rules = 0;  // Lines, that is.
  std::vector<Remark> unsupported;
  std::vector<Remark> shadowed;  // But for routes and lines that only log or count.
};

// Both throw UserError with the file and line. `access_list` may be empty.
std::vector<SourceFile> read_device_files(const std::vector<std::string>& paths);
ImportedDevice import_device(const Config& config, const std::vector<SourceFile>& files,
                             const std::string& access_list);

std::string import_text(const ImportedDevice& device);
Json import_json(const ImportedDevice& device);

}  // namespace nkprobe
