#include "agent/import/scope.hpp"

#include <algorithm>

#include "agent/config/defaults.hpp"
#include "agent/model/frame_fields.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"

namespace nkprobe::imports {
namespace {

// Leaves out the keys that are not modelled, and gives the ports of one switch their numbers.
class Projection {
 public:
  Projection(const Scope& scope, const SppManager& from, SppManager& to, Value sw)
      : scope_(scope), from_(from), to_(to), sw_(sw) {}

  Spp operator()(Spp set) {
    if (set == kDrop || set == kSkip) return set;
    if (const auto known = done_.find(set); known != done_.end()) return known->second;
    const auto key = static_cast<Key>(from_.field(set));
    std::vector<Run> runs;
    std::vector<Spp> parts;
    if (key == Key::kIn) {
      const std::vector<Port>& ports = scope_.config().ports;
      for (std::size_t i = 0; i < ports.size(); ++i) {
        if (ports[i].sw != sw_) continue;
        const Spp rest = (*this)(from_.run_at(set, static_cast<Value>(i)).keep);
        parts.push_back(to_.intersect(to_.test(scope_.space().port_field(), ports[i].pt), rest));
      }
    } else if (scope_.field(key)) {
      for (const Run& run : from_.runs(set)) runs.push_back({run.lo, (*this)(run.keep), {}});
      parts.push_back(to_.make(scope_.field(key).value_or(0), std::move(runs)));
    } else {
      for (const Run& run : from_.runs(set)) parts.push_back((*this)(run.keep));
    }
    const Spp result = to_.unite(std::move(parts));
    return done_[set] = result;
  }

 private:
  const Scope& scope_;
  const SppManager& from_;
  SppManager& to_;
  Value sw_;
  absl::flat_hash_map<Spp, Spp> done_;
};

Ending ending_of(const Result& result) {
  if (result.fate != Fate::kDropped) return {End::kUnknown};
  return {End::kDropped, result.reply.value_or(Reply::kNone)};
}

}  // namespace

Value held_value(const Config& config, const Port& port, Key key) {
  const Header header = header_of(key, config.ipv6);
  if (const auto fixed = config.fixed.find(header); fixed != config.fixed.end())
    return fixed->second;
  return header_value(default_headers(config, port), header);
}

Scope::Scope(const Config& config) : config_(config), space_(config) {
  for (FieldId index = 0; index < kPacketKeys; ++index) {
    const auto key = static_cast<Key>(index);
    const Header header = header_of(key, config.ipv6);
    const std::optional<FieldId> field =
        header == Header::kOther ? std::nullopt : config.schema.find(header);
    const bool several = key == Key::kIn ? std::ranges::count(config.ports, true, &Port::send) > 1
                                         : field && space_.domain(*field).last() > 0;
    if (several) varied_.push_back(key);
    fields_.push_back(key == Key::kIn ? std::nullopt : field);
    sight_.keys[index] = fields_.back().has_value();
  }
  for (const Port& port : config.ports) {
    Packet held;
    for (FieldId key = 0; key < kPacketKeys; ++key)
      held.push_back(held_value(config, port, static_cast<Key>(key)));
    held[field_of(Key::kIn)] = static_cast<Value>(held_.size());
    held_.push_back(std::move(held));
  }
}

Spp Scope::packets(SppManager& spps) const {
  std::vector<Spp> ports;
  for (std::size_t i = 0; i < held_.size(); ++i) {
    if (!config_.ports[i].send) continue;
    Spp packets = kSkip;
    for (FieldId key = kPacketKeys; key-- > 0;) {
      const std::optional<FieldId> field = fields_[key];
      packets = spps.intersect(
          spps.test(key, field ? config_.scope[*field] : ValueSet::of(held_[i][key])), packets);
    }
    ports.push_back(packets);
  }
  return spps.unite(std::move(ports));
}

Packet Scope::widened(const Packet& packet) const {
  const auto port = std::ranges::find_if(config_.ports, [&](const Port& it) {
    return it.sw == packet[space_.switch_field()] && it.pt == packet[space_.port_field()];
  });
  Packet wide = held_.at(static_cast<std::size_t>(port - config_.ports.begin()));
  for (FieldId key = 0; key < kPacketKeys; ++key) {
    if (const auto field = fields_[key]) wide[key] = packet[*field];
  }
  return wide;
}

std::optional<Packet> Scope::narrowed(const Packet& wide) const {
  const Value port = wide[field_of(Key::kIn)];
  if (port < 0 || port >= static_cast<Value>(held_.size())) return std::nullopt;
  Packet packet(config_.schema.fields.size());
  packet[space_.switch_field()] = config_.ports[static_cast<std::size_t>(port)].sw;
  packet[space_.port_field()] = config_.ports[static_cast<std::size_t>(port)].pt;
  for (FieldId key = 0; key < kPacketKeys; ++key) {
    if (const auto field = fields_[key]) packet[*field] = wide[key];
  }
  space_.normalise(packet);
  return space_.contains(packet) ? std::optional(packet) : std::nullopt;
}

std::vector<Trace> Scope::traces(const Results& results, const Packet& wide) const {
  const Packet sent = narrowed(wide).value_or(Packet{});
  std::vector<Trace> traces;
  for (const Result& result : results) {
    if (result.fate != Fate::kSent)
      traces.push_back({ending_of(result).end, {sent}, ending_of(result).reply});
    for (const Exit& exit : result.exits) {
      Packet left = sent;
      const Port& port = config_.ports[static_cast<std::size_t>(exit.interface)];
      left[space_.switch_field()] = port.sw;
      left[space_.port_field()] = port.pt;
      for (const auto& [key, term] : exit.settings) {
        if (const auto at = field(key))
          left[*at] = value_of(term, wide, config_.ipv6).value_or(kAnyValue);
      }
      traces.push_back({End::kDelivered, {sent, left}});
    }
  }
  std::sort(traces.begin(), traces.end());
  traces.erase(std::unique(traces.begin(), traces.end()), traces.end());
  return traces;
}

Value Scope::model_value(Key key, const Term& term) const {
  const Header header = header_of(key, config_.ipv6);
  if (term.kind == Term::Kind::kConstant) return term.value;
  if (term.kind == Term::Kind::kPrefixMap && term.from == key &&
      term.length <= kLongestMappedPrefix) {
    return prefix_map_symbol(header, {term.value, term.length});
  }
  const bool copied = term == copy_of(term.from) && field(term.from);
  return copied ? copy_symbol(header_of(term.from, config_.ipv6)) : kAnyValue;
}

Spp Scope::rewrite(SppManager& spps, const Exit& exit) const {
  const Port& port = config_.ports[static_cast<std::size_t>(exit.interface)];
  Spp result = spps.sequence(spps.assign(space_.switch_field(), port.sw),
                             spps.assign(space_.port_field(), port.pt));
  for (const auto& [key, term] : exit.settings) {
    const FieldId at = field(key).value_or(0);
    if (term.kind != Term::Kind::kSent || key != Key::kTtl || term.from != key) {
      result = spps.sequence(result, spps.assign(at, model_value(key, term)));
      continue;
    }
    std::vector<Run> runs;
    const Value highest = range_of(key, config_.ipv6).hi;
    for (Value ttl = term.value; ttl <= highest; ++ttl)
      runs.push_back({ttl, kDrop, {{ttl - term.value, kSkip}}});
    runs.push_back({highest + 1, kDrop, {}});
    result = spps.sequence(result, spps.make(at, std::move(runs)));
  }
  return result;
}

Model Scope::model(const SppManager& spps, const Regions& regions) const {
  Model model = blank_model(config_);
  SppManager& own = *model.spps;
  std::vector<Spp> terms;
  std::vector<Spp> balanced;
  for (std::size_t entry = 0; entry < space_.entries(); ++entry) {
    const Value sw = space_.at(entry, 0)[space_.switch_field()];
    Projection project(*this, spps, own, sw);
    for (const auto& [results, wide] : regions) {
      const Spp packets = own.intersect(own.test(space_.switch_field(), sw), project(wide));
      std::vector<Spp> effects;
      for (const Result& result : results) {
        if (result.fate != Fate::kSent)
          effects.push_back(own.assign(space_.port_field(), ending_mark(ending_of(result))));
        for (const Exit& exit : result.exits) effects.push_back(rewrite(own, exit));
      }
      terms.push_back(own.sequence(packets, own.unite(std::move(effects))));
      if (results.size() > 1) balanced.push_back(packets);
    }
  }
  model.automaton = automaton_of(own.unite(std::move(terms)));
  model.balanced = own.unite(std::move(balanced));
  return model;
}

}  // namespace nkprobe::imports
