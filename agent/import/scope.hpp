// Between a config's packets, which have its fields, and a device's, which have every packet key.
#pragma once

#include <optional>
#include <vector>

#include "agent/config/space.hpp"
#include "agent/import/evaluator.hpp"

namespace nkprobe::imports {

// What the port sends in a key that the config does not model.
Value held_value(const Config& config, const Port& port, Key key);

class Scope {
 public:
  explicit Scope(const Config& config);  // It must outlive this.

  const Config& config() const { return config_; }
  const Space& space() const { return space_; }
  const Sight& sight() const { return sight_; }
  const std::vector<Key>& varied() const { return varied_; }
  std::optional<FieldId> field(Key key) const { return fields_[field_of(key)]; }  // Not of kIn.

  Spp packets(SppManager& spps) const;

  Packet widened(const Packet& packet) const;
  // None if the packet is not in scope, whatever it has in keys that are not modelled.
  std::optional<Packet> narrowed(const Packet& wide) const;

  // What a model of the config says of a packet with these results.
  std::vector<Trace> traces(const Results& results, const Packet& wide) const;
  // The model, in its own manager, whose packets fall into these regions.
  Model model(const SppManager& spps, const Regions& regions) const;

 private:
  Spp rewrite(SppManager& spps, const Exit& exit) const;
  Value model_value(Key key, const Term& term) const;

  const Config& config_;
  Space space_;
  Sight sight_;
  std::vector<Key> varied_;
  std::vector<std::optional<FieldId>> fields_;
  std::vector<Packet> held_;  // For each port.
};

}  // namespace nkprobe::imports
