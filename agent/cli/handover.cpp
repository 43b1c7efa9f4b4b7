// The commands that hand the process over to something else: vantage and demo.
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <system_error>

#include "agent/cli/commands.hpp"
#include "agent/text/errors.hpp"
#include "probes/vantage.hpp"

namespace nkprobe {

int run_vantage(const Arguments& /*arguments*/) {
  if (isatty(STDIN_FILENO) != 0) {
    throw UserError("a vantage talks to another nkprobe; give a port 'ssh' or 'exec' to start one");
  }
  std::signal(SIGPIPE, SIG_IGN);
  return probes::serve_vantage(STDIN_FILENO, STDOUT_FILENO) ? kExitDone : kExitInconclusive;
}

int run_demo(const Arguments& arguments) {
  const std::filesystem::path self = std::filesystem::read_symlink("/proc/self/exe");
  setenv("NKPROBE", self.c_str(), 1);
  std::vector<const char*> argv{"nkprobe-lab", "demo"};
  if (arguments.json) argv.push_back("--json");
  if (!arguments.folder.empty()) argv.insert(argv.end(), {"-o", arguments.folder.c_str()});
  argv.push_back(nullptr);
  // Installed, it is beside this program. In a checkout, this program is in build/.
  for (const char* relative : {"nkprobe-lab", "../testbed/nkprobe-lab"}) {
    execv((self.parent_path() / relative).c_str(), const_cast<char* const*>(argv.data()));
  }
  throw UserError("the demo needs python3, and nkprobe-lab in " + self.parent_path().string());
}

}  // namespace nkprobe
