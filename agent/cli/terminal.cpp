#include "agent/cli/terminal.hpp"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <system_error>

#include "agent/text/errors.hpp"
#include "agent/text/spelling.hpp"

namespace nkprobe {
namespace {

volatile std::sig_atomic_t interrupt_seen = 0;

void print_to_stderr(const std::string& text) { std::fputs(text.c_str(), stderr); }

}  // namespace

void print_result(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw UserError("cannot write the output: " + std::generic_category().message(errno));
  }
}

void print_result(const Json& json) { print_result(json_text(json) + "\n"); }

void print_notice(const std::string& text) {
  print_to_stderr("nkprobe: " + printable(text, true) + "\n");
}

int fail(const std::string& message, bool json, int code) {
  print_notice(message);
  if (json) std::fputs(("{\"error\": " + json_text(message) + "}\n").c_str(), stdout);
  return code;
}

void catch_interrupts() {
  struct sigaction action {};
  action.sa_handler = [](int) { interrupt_seen = 1; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction before {};
    sigaction(number, nullptr, &before);
    if (number != SIGHUP || before.sa_handler != SIG_IGN) sigaction(number, &action, nullptr);
  }
  std::signal(SIGXFSZ, SIG_IGN);  // A file size limit is then an error of the write.
}

bool interrupted() { return interrupt_seen != 0; }

ProgressLine::ProgressLine(bool quiet) : quiet_(quiet), terminal_(isatty(STDERR_FILENO) != 0) {}

void ProgressLine::show(const Progress& progress) {
  const double elapsed = progress.seconds - shown_.seconds;
  if (quiet_ || (elapsed >= 0 && elapsed < (terminal_ ? 0.2 : 2))) return;
  std::string line = fmt::format("{:.0f} s  {}: ", progress.seconds, progress.stage);
  if (progress.probes > 0 && elapsed > 0) {
    const double rate = static_cast<double>(progress.packets_sent - shown_.packets_sent) / elapsed;
    line += fmt::format("{}, {} packets/s, ", counted(progress.probes, "probe"),
                        grouped(static_cast<std::uint64_t>(rate)));
  }
  line += counted(progress.counterexamples, "counterexample");
  if (progress.seconds_left > 0)
    line += ", about " + duration_text(progress.seconds_left) + " left";
  shown_ = progress;
  winsize size{};
  if (terminal_ && ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 1) {
    line = line.substr(0, size.ws_col - 1U);
  }
  print_to_stderr(terminal_ ? "\r" + line + "\x1b[K" : line + "\n");
  drawn_ = terminal_;
}

void ProgressLine::clear() {
  if (std::exchange(drawn_, false)) print_to_stderr("\r\x1b[K");
}

}  // namespace nkprobe
