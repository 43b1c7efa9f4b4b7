// The packets that may be sent, in a form that can be counted, indexed and drawn from.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "agent/config/config.hpp"
#include "agent/config/random.hpp"

namespace nkprobe {

// A non-empty set of values, numbered from 0 in ascending order.
class Domain {
 public:
  explicit Domain(ValueSet values);

  const ValueSet& values() const { return values_; }
  Unsigned last() const { return last_; }  // The size less one, which fits even for all of IPv6.
  double size() const { return static_cast<double>(last_) + 1; }
  Value at(Unsigned index) const;
  Value draw(Random& random) const { return at(random.up_to(last_)); }
  // A member inside the range, which must hold one.
  Value draw(Random& random, Range within) const;

 private:
  ValueSet values_;
  std::vector<Unsigned> first_index_;  // Of each range.
  Unsigned last_ = 0;
};

// A switch that probes enter at is an *entry*. Each entry's packets are a product of domains, and
// only the ports differ between entries.
class Space {
 public:
  explicit Space(const Config& config);

  const Schema& schema() const { return schema_; }
  FieldId switch_field() const { return switch_field_; }
  FieldId port_field() const { return port_field_; }
  // The fields, other than the switch, that take more than one value, in order.
  const std::vector<FieldId>& varied() const { return varied_; }

  std::size_t entries() const { return ports_.size(); }
  std::size_t entry_of(const Packet& packet) const;  // The packet's switch must be an entry.
  const Domain& domain(FieldId field) const { return domains_[field]; }  // Over all entries.
  const Domain& domain(std::size_t entry, FieldId field) const {
    return field == port_field_ ? ports_[entry] : domains_[field];
  }

  double size() const;
  double size(std::size_t entry) const;
  bool contains(const Packet& packet) const;
  Packet at(std::size_t entry, std::uint64_t index) const;  // Index 0 is the lowest packet.
  Packet draw(Random& random, std::size_t entry) const;
  Packet draw(Random& random) const;  // Uniformly over the whole space.

  std::size_t sending_ports() const { return entry_of_port_.size(); }
  Packet draw_at_port(Random& random, std::size_t port) const;  // Counted over all entries.

  // Lowers the fields that the packet's protocol lacks, so that equal frames are equal packets.
  void normalise(Packet& packet) const;

 private:
  Schema schema_;
  FieldId switch_field_;
  FieldId port_field_;
  std::optional<FieldId> protocol_field_;
  std::vector<FieldId> varied_;
  std::vector<Domain> domains_;
  std::vector<Value> switches_;
  std::vector<Domain> ports_;
  std::vector<std::size_t> entry_of_port_;  // One element for each sending port.
};

}  // namespace nkprobe
