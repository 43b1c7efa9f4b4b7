#include "agent/analysis/program.hpp"

#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {

NkplProgram load_program(const std::filesystem::path& file, const Schema* schema) {
  std::optional<std::vector<std::string>> fields;
  if (schema != nullptr) fields = schema->field_names();
  try {
    return {file.string(), [](const std::string& path) { return read_text(path); }, fields};
  } catch (const NkplError& error) {
    throw UserError(error.what());
  }
}

NkplResult run_program(const NkplProgram& program, SppManager& spps, const NkplHost& host) {
  try {
    return program.run(spps, host);
  } catch (const NkplError& error) {
    throw UserError(error.what());
  }
}

Schema plain_schema(const std::vector<std::string>& fields) {
  Schema schema{.plain_numbers = true};
  for (const std::string& name : fields) {
    schema.fields.push_back({name, find_header(name).value_or(Header::kOther)});
  }
  return schema;
}

}  // namespace nkprobe
