// The command verify.
#include "agent/live/verify.hpp"
#include "agent/cli/conclude.hpp"
#include "agent/model/model_file.hpp"

namespace nkprobe {

int run_verify(const Arguments& arguments) {
  catch_interrupts();
  const Model model = load_model(arguments.model);
  const Config config = load_config(arguments.file);
  return conclude(arguments, verify_model(model, config, {interrupted}), verify_text, verify_json);
}

}  // namespace nkprobe
