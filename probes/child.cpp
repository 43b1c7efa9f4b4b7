#include "probes/child.hpp"

#include <fmt/core.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <system_error>
#include <thread>

#include "probes/errors.hpp"

namespace nkprobe::probes {

Child::Child(const std::vector<std::string>& argv, const std::string& label)
    : errors_(memfd_create("stderr", MFD_CLOEXEC)) {
  const auto refuse = [&](int error) {
    return SetupError(fmt::format("{} cannot be reached: cannot run {}: {}", label, argv[0],
                                  std::generic_category().message(error)));
  };
  std::array<int, 2> ends{};
  if (!errors_ || socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw refuse(errno);
  }
  socket_ = Descriptor(ends[0]);
  const Descriptor theirs(ends[1]);

  std::vector<char*> arguments;
  arguments.reserve(argv.size() + 1);
  for (const std::string& argument : argv) arguments.push_back(const_cast<char*>(argument.c_str()));
  arguments.push_back(nullptr);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, theirs.get(), STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, theirs.get(), STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, errors_.get(), STDERR_FILENO);
  // A session of its own keeps Ctrl-C from ending it before we have finished with it.
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
  const int error =
      posix_spawnp(&pid_, arguments[0], &actions, &attributes, arguments.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw refuse(error);
}

Child::~Child() {
  socket_ = {};
  for (int waits = 0; waits < 200; ++waits) {
    if (waitpid(pid_, nullptr, WNOHANG) != 0) return;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

std::string Child::last_words() const {
  std::string text(300, ' ');
  const off_t size = lseek(errors_.get(), 0, SEEK_END);
  const ssize_t count = pread(errors_.get(), text.data(), text.size(),
                              std::max<off_t>(0, size - static_cast<off_t>(text.size())));
  text.resize(static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c < ' ' || c > '~'; }, ' ');
  return text.substr(0, text.find_last_not_of(' ') + 1);
}

}  // namespace nkprobe::probes
