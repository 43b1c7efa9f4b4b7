#include "agent/live/membership/resetting_wire.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <map>
#include <system_error>
#include <thread>

#include "agent/text/errors.hpp"

namespace nkprobe {
namespace {

constexpr std::chrono::seconds kResetPatience{60};

void run_reset(std::vector<std::string> words) {
  const std::string shown = fmt::format("the reset command `{}`", fmt::join(words, " "));
  std::vector<char*> argv;
  argv.reserve(words.size() + 1);
  for (std::string& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_adddup2(&files, STDERR_FILENO, STDOUT_FILENO);  // Stdout is for results.
  pid_t child = 0;
  const int error = posix_spawnp(&child, argv[0], &files, nullptr, argv.data(), environ);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) {
    throw UserError(
        fmt::format("cannot run {}: {}", shown, std::generic_category().message(error)));
  }
  const auto started = std::chrono::steady_clock::now();
  int status = 0;
  while (waitpid(child, &status, WNOHANG) == 0) {
    const auto waited = std::chrono::steady_clock::now() - started;
    if (waited > kResetPatience) {
      kill(child, SIGKILL);
      waitpid(child, &status, 0);
      throw UserError(fmt::format("{} did not end within {} s", shown, kResetPatience.count()));
    }
    std::this_thread::sleep_for(waited / 8 + std::chrono::microseconds(100));
  }
  if (WIFSIGNALED(status)) throw Inconclusive(shown + " was interrupted");
  if (WEXITSTATUS(status) != 0) {
    throw UserError(fmt::format("{} failed with exit code {}", shown, WEXITSTATUS(status)));
  }
}

class ResettingWire : public Wire {
 public:
  ResettingWire(std::unique_ptr<Wire> wire, const Config& config)
      : wire_(std::move(wire)), command_(config.probing.reset) {
    const std::optional<FieldId> source = config.schema.find(Header::kEthSrc);
    singly_ = source && config.scope[*source].size() > 1;
  }

  std::vector<OutcomeId> send(std::span<const Packet> packets) override {
    const FieldId sw = schema().find(Header::kSwitch).value();
    const FieldId pt = schema().find(Header::kPort).value();
    std::map<std::tuple<Value, Value, std::size_t>, std::vector<std::size_t>> groups;
    for (std::size_t i = 0; i < packets.size(); ++i) {
      groups[{packets[i][sw], packets[i][pt], singly_ ? i : 0}].push_back(i);
    }
    std::vector<OutcomeId> outcomes(packets.size());
    for (const auto& [key, members] : groups) {
      std::vector<Packet> group;
      for (const std::size_t i : members) group.push_back(packets[i]);
      run_reset(command_);
      const std::vector<OutcomeId> results = wire_->send(group);
      for (std::size_t k = 0; k < members.size(); ++k) outcomes[members[k]] = results[k];
    }
    return outcomes;
  }

  OutcomeId record(const Packet& packet, const std::filesystem::path& pcap) override {
    run_reset(command_);
    return wire_->record(packet, pcap);
  }

  std::vector<Packet> take_late(bool wait) override { return wire_->take_late(wait); }
  void vary(const Variation& variation) override { wire_->vary(variation); }
  void sort_out_silence() override { wire_->sort_out_silence(); }
  void avoid_as_controls(const std::function<bool(const Packet&)>& unfit) override {
    wire_->avoid_as_controls(unfit);
  }
  std::chrono::microseconds round_trip() const override { return wire_->round_trip(); }
  const Schema& schema() const override { return wire_->schema(); }
  WireReport report() const override { return wire_->report(); }
  std::uint64_t packets_sent() const override { return wire_->packets_sent(); }

 private:
  std::unique_ptr<Wire> wire_;
  std::vector<std::string> command_;
  bool singly_ = false;
};

}  // namespace

std::unique_ptr<Wire> with_reset(std::unique_ptr<Wire> wire, const Config& config) {
  if (config.probing.reset.empty()) return wire;
  return std::make_unique<ResettingWire>(std::move(wire), config);
}

}  // namespace nkprobe
