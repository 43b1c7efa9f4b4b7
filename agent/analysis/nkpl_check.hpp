// Running an NKPL file, alone or against a model.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "agent/model/json.hpp"
#include "agent/model/model.hpp"

namespace nkprobe {

// One `check`, or what one `print`, `forward`, `backward` or `graphviz` gave.
struct NkplLine {
  bool is_check = false;
  std::string where;  // "file:line", for a check.
  std::string text;   // The check, or what was printed.
  bool holds = true;
  GuardedString counterexample;  // For a failed `==`, a trace that only one side has.
  bool on_left = false;
  bool decided = true;  // False if it hangs on an unknown end, or on a value that is no constant.
};

struct NkplReport {
  Schema schema;
  std::vector<NkplLine> lines;
  std::string basis;       // How far the model can be trusted, if there is one.
  bool conclusive = true;  // False if the model is inconclusive.

  std::string_view verdict(const NkplLine& check) const {
    if (!conclusive || !check.decided) return "unknown";
    return check.holds ? "holds" : "violated";
  }
};

// `model` may be null. Throws UserError with the file, line and column.
NkplReport check_nkpl(const std::filesystem::path& file, const Model* model);

std::string nkpl_report_text(const NkplReport& report);
Json nkpl_report_json(const NkplReport& report);  // {"checks": [...], "printed": [...]}
int exit_code(const NkplReport& report);

}  // namespace nkprobe
