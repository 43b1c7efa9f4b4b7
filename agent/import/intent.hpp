// What a device's files mean for the packets of a config.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "agent/import/scope.hpp"

namespace nkprobe::imports {

class Intent {
 public:
  // Reads and compiles the files. Any taps of the config are left out. Throws UserError.
  Intent(Config config, const std::vector<SourceFile>& files, std::string access_list);
  Intent(const Intent&) = delete;
  Intent& operator=(const Intent&) = delete;
  ~Intent() = default;

  Model model() const;  // With the status `intended`, and the files.

  const Config& config() const { return config_; }
  const Device& device() const { return device_; }
  const Scope& scope() const { return scope_; }
  const Evaluator& evaluator() const { return evaluator_; }
  SppManager& spps() { return spps_; }
  Spp packets() const { return packets_; }  // All that are in scope.
  const Regions& regions() const { return regions_; }

  Regions run(Spp packets, const Edit& edit = {});
  Results run(const Packet& wide, const Edit& edit = {}, Hits* hits = nullptr) const;

  // Whether the model has these results for the packet; false if it has none that are known.
  bool model_says(const Packet& wide, const Results& results) const;

  // The packets in scope that match a rule, or a rule of a line, when they get to it.
  Spp hits(RuleId rule) { return unite_all(spps_, hits_[rule]); }
  Spp hits_of_line(LineId line);
  // Whether the line alone decides no packet at all, in scope or not. It is false when in doubt.
  bool is_shadowed(LineId line);

  // Frees every set that this has handed out.
  void tidy();

 private:
  std::vector<std::vector<Spp>> by_rule(const Hits& hits) const;
  Spp hits_of_line(LineId line, const std::vector<std::vector<Spp>>& hits);
  void run_every_packet();

  Config config_;
  std::string access_list_;
  Device device_;
  Scope scope_;
  SppManager spps_;
  Evaluator evaluator_;
  Spp packets_;
  Regions regions_;
  std::vector<std::vector<Spp>> hits_;
  std::optional<std::vector<std::vector<Spp>>> hits_of_every_packet_;  // Empty if too many.
  SppManager::Generation generation_{};
  std::size_t tidy_size_ = 0;
};

}  // namespace nkprobe::imports
