// The command import.
#include "agent/import/import.hpp"

#include <nlohmann/json.hpp>

#include "agent/cli/commands.hpp"
#include "agent/cli/run_folder.hpp"
#include "agent/cli/terminal.hpp"
#include "agent/model/model_file.hpp"
#include "agent/text/errors.hpp"
#include "agent/text/files.hpp"

namespace nkprobe {

int run_import(const Arguments& arguments) {
  const Config config = load_config(arguments.file);
  const ImportedDevice device =
      import_device(config, read_device_files(arguments.device_files), arguments.access_list);
  const RunFolder folder(arguments.folder);
  if (std::filesystem::exists(folder.path() / "observations.db")) {
    throw UserError(arguments.folder + " holds a learned model; import into another folder");
  }
  const Json summary = import_json(device);
  write_atomically(folder.path() / "model.json", model_text(device.model));
  write_atomically(folder.path() / "summary.json", json_text(summary, 2) + "\n");
  print_result(arguments.json ? json_text(summary) + "\n" : import_text(device));
  return kExitDone;
}

}  // namespace nkprobe
