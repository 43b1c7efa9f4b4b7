// NKPL files as users save them, with errors as users' errors.
#pragma once

#include <filesystem>

#include "agent/model/schema.hpp"
#include "learner/nkpl/nkpl.hpp"

namespace nkprobe {

// With `schema`, the program may use only its fields. Both throw UserError.
NkplProgram load_program(const std::filesystem::path& file, const Schema* schema = nullptr);
NkplResult run_program(const NkplProgram& program, SppManager& spps, const NkplHost& host = {});

// The schema of an NKPL or topology target. A field with a header's name is spelt as that header.
Schema plain_schema(const std::vector<std::string>& fields);

}  // namespace nkprobe
