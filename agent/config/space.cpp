#include "agent/config/space.hpp"

#include <algorithm>
#include <map>

namespace nkprobe {

Domain::Domain(ValueSet values) : values_(std::move(values)) {
  Unsigned next = 0;
  for (const Range& range : values_.ranges()) {
    first_index_.push_back(next);
    last_ = next + distance(range.lo, range.hi);
    next = last_ + 1;
  }
}

Value Domain::at(Unsigned index) const {
  const auto first = std::prev(std::upper_bound(first_index_.begin(), first_index_.end(), index));
  const Range& range = values_.ranges()[static_cast<std::size_t>(first - first_index_.begin())];
  return advance(range.lo, index - *first);
}

Value Domain::draw(Random& random, Range within) const {
  const Value value = advance(within.lo, random.up_to(distance(within.lo, within.hi)));
  const std::optional<Value> above = values_.ceil(value);
  return above && *above <= within.hi ? *above : values_.floor(value).value();
}

Space::Space(const Config& config)
    : schema_(config.schema),
      switch_field_(schema_.find(Header::kSwitch).value()),
      port_field_(schema_.find(Header::kPort).value()),
      protocol_field_(schema_.find(Header::kIpProto)) {
  std::map<Value, std::vector<Range>> sending;
  for (const Port& port : config.ports) {
    if (port.send) sending[port.sw].push_back({port.pt, port.pt});
  }
  for (const auto& [sw, ports] : sending) {
    entry_of_port_.insert(entry_of_port_.end(), ports.size(), switches_.size());
    switches_.push_back(sw);
    ports_.emplace_back(ValueSet(ports));
  }
  for (FieldId field = 0; field < config.scope.size(); ++field) {
    domains_.emplace_back(config.scope[field]);
    const bool varies =
        field == port_field_ ? entry_of_port_.size() > entries() : domains_.back().last() > 0;
    if (varies && field != switch_field_) varied_.push_back(field);
  }
}

std::size_t Space::entry_of(const Packet& packet) const {
  const auto at = std::lower_bound(switches_.begin(), switches_.end(), packet[switch_field_]);
  return static_cast<std::size_t>(at - switches_.begin());
}

double Space::size(std::size_t entry) const {
  double product = 1;
  for (const FieldId field : varied_) product *= domain(entry, field).size();
  return product;
}

double Space::size() const {
  double sum = 0;
  for (std::size_t entry = 0; entry < entries(); ++entry) sum += size(entry);
  return sum;
}

bool Space::contains(const Packet& packet) const {
  if (packet.size() != domains_.size()) return false;
  const std::size_t entry = entry_of(packet);
  if (entry == entries() || switches_[entry] != packet[switch_field_]) return false;
  for (FieldId field = 0; field < packet.size(); ++field) {
    if (!domain(entry, field).values().contains(packet[field])) return false;
  }
  return true;
}

Packet Space::at(std::size_t entry, std::uint64_t index) const {
  Packet packet(domains_.size());
  for (FieldId field = 0; field < packet.size(); ++field) {
    packet[field] = domain(entry, field).values().lowest();
  }
  packet[switch_field_] = switches_[entry];
  for (auto field = varied_.rbegin(); field != varied_.rend() && index > 0; ++field) {
    const Domain& values = domain(entry, *field);
    if (index <= values.last()) {
      packet[*field] = values.at(index);
      break;
    }
    const auto count = static_cast<std::uint64_t>(values.last()) + 1;
    packet[*field] = values.at(index % count);
    index /= count;
  }
  return packet;
}

Packet Space::draw(Random& random, std::size_t entry) const {
  Packet packet = at(entry, 0);
  for (const FieldId field : varied_) packet[field] = domain(entry, field).draw(random);
  return packet;
}

Packet Space::draw(Random& random) const {
  return draw(random, entry_of_port_[random.below(entry_of_port_.size())]);
}

Packet Space::draw_at_port(Random& random, std::size_t port) const {
  const std::size_t entry = entry_of_port_[port];
  const auto first = std::lower_bound(entry_of_port_.begin(), entry_of_port_.end(), entry);
  Packet packet = draw(random, entry);
  packet[port_field_] =
      ports_[entry].at(port - static_cast<std::size_t>(first - entry_of_port_.begin()));
  return packet;
}

void Space::normalise(Packet& packet) const {
  if (!protocol_field_) return;
  for (const FieldId field : varied_) {
    if (lacks_field(schema_.fields[field].header, packet[*protocol_field_])) {
      packet[field] = domains_[field].values().lowest();
    }
  }
}

}  // namespace nkprobe
