#include "agent/analysis/readings.hpp"

#include <cstdint>
#include <optional>
#include <utility>

#include "agent/model/marks.hpp"
#include "agent/model/symbols.hpp"
#include "agent/model/traces.hpp"

namespace nkprobe {
namespace {

enum class Extreme : std::uint8_t { kLowest, kHighest, kAll };

Spp assign_any(SppManager& spps, FieldId field, const std::set<Value>& values) {
  std::vector<Spp> terms;
  terms.reserve(values.size());
  for (const Value value : values) terms.push_back(spps.assign(field, value));
  return spps.unite(std::move(terms));
}

// One value of the range for each case that the program tells apart.
std::set<Value> telling_values(const ProgramTerms& terms, FieldId field, Range range) {
  std::set<Value> values{range.lo, range.hi};
  const auto named = terms.values.find(field);
  if (named == terms.values.end()) return values;
  for (const Value value : named->second) {
    if (range.contains(value)) values.insert({value, value == range.hi ? value : value + 1});
  }
  return values;
}

Range reach_of(Header header, Value symbol) {
  const std::optional<PrefixMap> map = prefix_map_of(header, symbol);
  if (!map) return header_range(header);
  return {map->base, advance(map->base, (Unsigned{1} << (address_bits(header) - map->length)) - 1)};
}

Spp symbols_resolved(const Model& model, const ProgramTerms& terms, Extreme extreme) {
  SppManager& spps = *model.spps;
  Spp relation = kSkip;
  for (const auto& [field, symbols] : symbols_in(model)) {
    const auto named = terms.values.find(field);
    std::vector<Spp> cases{spps.test(field, symbols.complement())};
    for (const Range& range : symbols.ranges()) {
      for (Value symbol = range.lo; symbol <= range.hi; ++symbol) {
        const Range reach = reach_of(model.schema.fields[field].header, symbol);
        std::set<Value> values{extreme == Extreme::kLowest ? reach.lo : reach.hi};
        if (extreme == Extreme::kAll) values = telling_values(terms, field, reach);
        if (named != terms.values.end() && named->second.contains(symbol)) values = {symbol};
        cases.push_back(spps.sequence(spps.test(field, symbol), assign_any(spps, field, values)));
      }
    }
    relation = spps.sequence(relation, spps.unite(std::move(cases)));
  }
  return relation;
}

Spp every_end(const Model& model, FieldId port) {
  SppManager& spps = *model.spps;
  std::set<Value> switches;
  for (const auto& [value, name] : model.schema.switches.all()) switches.insert(value);
  std::set<Value> ports{kUnknownPort};
  for (const auto& [value, name] : model.schema.ports.all()) ports.insert(value);
  const Spp delivered = spps.sequence(assign_any(spps, model.schema.field_named("sw"), switches),
                                      assign_any(spps, port, ports));
  const Spp dropped =
      assign_any(spps, port, {kDropPort, kResetPort, kProhibitedPort, kUnreachablePort});
  const Spp unknown = spps.test(port, kUnknownEndPort);
  return spps.unite(spps.negate(unknown), spps.sequence(unknown, spps.unite(delivered, dropped)));
}

}  // namespace

std::vector<Model> readings_of(const Model& model, const ProgramTerms& terms) {
  std::vector<Model> readings;
  const auto add = [&](const Model& from, Spp last_step) {
    Model reading = from;
    reading.automaton = with_last_step(*model.spps, from.automaton, last_step);
    readings.push_back(std::move(reading));
  };
  for (const Extreme extreme : {Extreme::kLowest, Extreme::kHighest, Extreme::kAll}) {
    if (const Spp step = symbols_resolved(model, terms, extreme); step != kSkip) add(model, step);
  }
  if (readings.empty()) readings.push_back(model);
  const std::optional<FieldId> port = marked_port(model);
  if (port && !terms.names_unknown && packets_ending(model, End::kUnknown) != kDrop) {
    add(readings.back(), every_end(model, *port));
  }
  return readings;
}

}  // namespace nkprobe
