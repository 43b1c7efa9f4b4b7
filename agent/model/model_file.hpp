// model.json. The layout is described in docs/formats.md.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "agent/model/model.hpp"

namespace nkprobe {

inline constexpr int kModelVersion = 2;  // Version 1 is read too.

// Equal automata and coverage give equal bytes, whatever their handles.
std::string model_text(const Model& model);

// Both check everything that the rest of the program relies on, and throw UserError.
Model parse_model(std::string_view text, const std::string& file_name);
Model load_model(const std::filesystem::path& file_or_folder);

}  // namespace nkprobe
