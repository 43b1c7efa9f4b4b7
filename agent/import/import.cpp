#include "agent/import/import.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "agent/import/intent.hpp"
#include "agent/model/coverage_text.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

constexpr std::ptrdiff_t kMostLinesSearchedForShadows = 1000;
constexpr std::size_t kMostShadowsShown = 40;

Json remarks_json(const std::vector<ImportedDevice::Remark>& remarks) {
  Json list = Json::array();
  for (const auto& [file, line, text, reason] : remarks) {
    list.push_back({{"file", file}, {"line", line}, {"text", text}});
    if (!reason.empty()) list.back()["reason"] = reason;
  }
  return list;
}

}  // namespace

std::vector<SourceFile> read_device_files(const std::vector<std::string>& paths) {
  std::vector<SourceFile> files;
  for (const std::string& path : paths) {
    if (std::ranges::count(files, path, &SourceFile::name) > 0) {
      throw UserError(quote(path) + " is given twice");
    }
    files.push_back({path, read_text(path, imports::kMaxFileBytes)});
  }
  return files;
}

ImportedDevice import_device(const Config& config, const std::vector<SourceFile>& files,
                             const std::string& access_list) {
  using imports::Line;
  imports::Intent intent(config, files, access_list);
  ImportedDevice result{intent.model()};
  const std::vector<Line>& lines = intent.device().lines;
  const bool few =
      std::ranges::count(lines, Line::Kind::kRule, &Line::kind) <= kMostLinesSearchedForShadows;
  for (imports::LineId id = 0; id < lines.size(); ++id) {
    const Line& line = lines[id];
    if (line.kind == Line::Kind::kSetting) continue;
    ++result.rules;
    const bool supported = line.unsupported.empty();
    if (supported && !(few && line.kind == Line::Kind::kRule && intent.is_shadowed(id))) continue;
    (supported ? result.shadowed : result.unsupported)
        .push_back({files[line.file].name, line.number, line.text, line.unsupported});
    intent.tidy();
  }
  return result;
}

std::string import_text(const ImportedDevice& device) {
  std::string text =
      fmt::format("Read {} from {}. {}\n", counted(device.rules, "rule"),
                  counted(device.model.sources.size(), "file"), verdict_sentence(device.model));
  for (const std::string& note : device.model.coverage.notes) text += wrapped(printable(note), 2);
  for (std::size_t i = 0; i < std::min(device.shadowed.size(), kMostShadowsShown); ++i) {
    const ImportedDevice::Remark& remark = device.shadowed[i];
    text += wrapped(
        printable(fmt::format("{}:{}: shadowed: {}", remark.file, remark.line, remark.text)), 2);
  }
  if (device.shadowed.size() > kMostShadowsShown) {
    text += fmt::format("{} more are shadowed; --json lists them.\n",
                        device.shadowed.size() - kMostShadowsShown);
  }
  return text;
}

Json import_json(const ImportedDevice& device) {
  return {{"status", status_name(device.model.status)},
          {"view", view_name(device.model.view)},
          {"coverage", coverage_json(device.model)},
          {"rules_read", device.rules},
          {"packets_sent", 0},
          {"unsupported", remarks_json(device.unsupported)},
          {"shadowed", remarks_json(device.shadowed)}};
}

}  // namespace nkprobe
