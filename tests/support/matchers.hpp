// Expectations about text and about refusals.
#pragma once

#include <gtest/gtest.h>

#include <string>
#include <string_view>

#include "agent/text/errors.hpp"

namespace nkprobe {

inline testing::AssertionResult says(const std::string& text, std::string_view part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess() << text;
  return testing::AssertionFailure() << "'" << part << "' is not in:\n" << text;
}

// The message of the UserError that `act` throws.
template <typename Act>
std::string refusal_of(const Act& act) {
  try {
    act();
  } catch (const UserError& error) {
    return error.what();
  }
  return "nothing was refused";
}

}  // namespace nkprobe
