// NKPL from a string.
#pragma once

#include "learner/nkpl/nkpl.hpp"

namespace nkprobe {

inline NkplProgram program_of(const std::string& text,
                              std::optional<std::vector<std::string>> fields = std::nullopt) {
  return {"test.nkpl", [text](const std::string&) { return text; }, std::move(fields)};
}

inline Automaton expression(SppManager& spps, const std::string& text) {
  return program_of("it = " + text).run(spps).bindings.at("it");
}

}  // namespace nkprobe
